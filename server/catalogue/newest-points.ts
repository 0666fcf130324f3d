import { defineCollection, type Store } from '../store/store.ts';
import type { StoredBackup } from './stored-backup.ts';

/** A task's newest complete backup. It is stored, so later releases must read it. */
export interface NewestPoint {
  tag: string;
  takenAt: number;
  /** When its first snapshot began, by that node's clock. It holds every earlier write. */
  snapshotAt: number;
}

type Point = Pick<StoredBackup, 'clusterId' | 'taskId' | 'tag' | 'takenAt' | 'record'>;

// Kept by the server, so that neither a scrape nor the start of a run has to read the bucket.
const points = defineCollection<NewestPoint>('newest_points');

export function saveNewestPoint(
  store: Store,
  { clusterId, taskId, tag, takenAt, record }: Point,
): Promise<void> {
  const starts = (record?.nodes ?? []).map(
    (node) => Date.parse(node.snapshot_began ?? '') || takenAt,
  );
  const snapshotAt = starts.length > 0 ? Math.min(...starts) : takenAt;
  return store.put(points, clusterId, taskId, { tag, takenAt, snapshotAt });
}

/** By task ID. */
export async function readNewestPoints(
  store: Store,
  clusterId: string,
): Promise<Map<string, NewestPoint>> {
  return new Map((await store.list(points, clusterId)).map(({ key, value }) => [key, value]));
}

/** Where a task's newest point is among the `deleted`, its next in `newestFirst` takes its place. */
export async function replaceDeletedPoints(
  store: Store,
  deleted: readonly StoredBackup[],
  newestFirst: readonly StoredBackup[],
): Promise<void> {
  for (const { clusterId, taskId, tag } of deleted) {
    if ((await store.get(points, clusterId, taskId))?.tag !== tag) continue;
    const next = newestFirst.find(
      (backup) =>
        backup.taskId === taskId && backup.state === 'complete' && !deleted.includes(backup),
    );
    await (next ? saveNewestPoint(store, next) : store.delete(points, clusterId, taskId));
  }
}

export function forgetNewestPoints(store: Store, clusterId: string): Promise<void> {
  return store.clear(points, clusterId);
}
