import { restoreEnds } from '../../../catalogue/safety-backups.ts';
import type { TaskSpec } from '../../../scheduler/task-kind.ts';
import { defineCollection, type Store } from '../../../store/store.ts';

/** One run's truncations, after one safety backup. */
export interface Round {
  /** Absent with `--no-safety-backup`. */
  safety?: { tag: string; since: number };
  /** Each is listed before its TRUNCATE is sent, so it may not have been emptied. */
  tables: string[];
  /** When the last of them was acknowledged. */
  until?: number;
}

/** How far a restore with `--truncate` has come. It is no checkpoint, since it must outlast those. */
export interface TruncationRecord {
  rounds: Round[];
  acknowledged: string[];
  /** From here on, no table is truncated. */
  loadHasBegun?: boolean;
  /** The restore that has truncated its tables since. */
  supersededBy?: string;
  /** By host ID: the tables' snapshots before the first TRUNCATE, and then those that it made. */
  snapshotsBefore?: Record<string, string[]>;
  snapshotsMade?: { address: string; names: string[] }[];
}

export const truncationRecords = defineCollection<TruncationRecord>('restore_truncations');

type TaskKey = Pick<TaskSpec<unknown>, 'clusterId' | 'taskId'>;

export async function readTruncation(
  store: Store,
  { clusterId, taskId }: TaskKey,
): Promise<TruncationRecord> {
  return (
    (await store.get(truncationRecords, clusterId, taskId)) ?? { rounds: [], acknowledged: [] }
  );
}

export function saveTruncation(
  store: Store,
  { clusterId, taskId }: TaskKey,
  record: TruncationRecord,
): Promise<void> {
  return store.put(truncationRecords, clusterId, taskId, record);
}

/** For a restore that is deleted, rolled back or superseded. One that has finished stays so. */
export async function noteGivenUp(store: Store, task: TaskKey, at: number): Promise<void> {
  if (await store.get(restoreEnds, task.clusterId, task.taskId)) return;
  const { rounds } = await readTruncation(store, task);
  await store.put(restoreEnds, task.clusterId, task.taskId, {
    at,
    keepsBackups: rounds.length > 0,
  });
}
