import { parseLocation } from '../../../common/backup-format/location.ts';
import { snapshotTagAt } from '../../../common/backup-format/snapshot-tag.ts';
import { combineErrors, messageOf, unavailable } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import { backupProperties } from '../../../openapi/manager-api/backup.ts';
import type { BackupAge } from '../../../openapi/manager-api/report.ts';
import { writeTimeOrNull } from '../../../openapi/manager-api/wire-times.ts';
import { withPlainKeys } from '../../../openapi/manager-api/wire-values.ts';
import { keysOf } from '../../catalogue/backup-keys.ts';
import type { Catalogue } from '../../catalogue/catalogue.ts';
import type { StoredBackup } from '../../catalogue/stored-backup.ts';
import type { Topology } from '../../cluster/topology.ts';
import { isScheduled, labelOf, type Task } from '../../scheduler/task.ts';
import { makesBackups, overdueTime } from './backup-schedule.ts';

interface Sources {
  catalogue: Catalogue;
  clock: Clock;
  backupGraceMs: number | undefined;
}

export interface LastBackup {
  row: BackupAge;
  /** The task's finished backups from its last complete one on, the newest first. */
  stored?: StoredBackup[];
  /** All of the cluster's backups in the task's locations, if those are encrypted. */
  encrypted?: StoredBackup[];
  /** Why the bucket could not be read. The row then rests on the server's record alone. */
  unconfirmed?: string;
}

/** Each scheduled task, and of the others the one that succeeded last. */
export function tasksToReport(tasks: readonly Task[]): Task[] {
  const backups = tasks.filter(makesBackups).sort((a, b) => a.createdAt - b.createdAt);
  const others = backups
    .filter((task) => !isScheduled(task) && task.lastSuccess)
    .sort((a, b) => (b.lastSuccess?.endTime ?? 0) - (a.lastSuccess?.endTime ?? 0));
  return [...backups.filter(isScheduled), ...others.slice(0, 1)];
}

/** A backup can be deleted or spoilt after its run, so the bucket decides wherever it can be read. */
export async function readLastBackup(
  sources: Sources,
  task: Task,
  topology: Topology | undefined,
  signal: AbortSignal,
): Promise<LastBackup> {
  const locations = backupProperties.safeParse(withPlainKeys(task.properties)).data?.location ?? [];
  const rowOf = (stored?: StoredBackup[]): BackupAge => ({
    task: labelOf(task),
    task_id: task.id,
    locations,
    scheduled: isScheduled(task),
    ...judge(sources, task, stored),
  });
  if (!topology) return { row: rowOf() };
  try {
    const found = await readNewest(sources, task, { topology, locations }, signal);
    return { row: rowOf(found.stored), ...found };
  } catch (error) {
    return { row: rowOf(), unconfirmed: messageOf(error) };
  }
}

async function readNewest(
  { catalogue }: Sources,
  { id, clusterId, lastSuccess }: Task,
  { topology, locations }: { topology: Topology; locations: string[] },
  signal: AbortSignal,
): Promise<Pick<LastBackup, 'stored' | 'encrypted'>> {
  const listFrom = async (minTag?: string): Promise<StoredBackup[]> => {
    const filter = { clusterId, minTag };
    const listing = await catalogue.list(topology, locations.map(parseLocation), filter, signal);
    if (listing.errors.length > 0) throw combineErrors(listing.errors);
    return listing.backups.filter(({ state }) => state !== 'withdrawn' && state !== 'unfinished');
  };
  const isOwn = ({ taskId }: StoredBackup): boolean => taskId === id;
  const isEncrypted = ({ nodes }: StoredBackup): boolean => keysOf(nodes) !== undefined;
  // The last run's manifests usually settle it, which spares reading all the older ones. But any of
  // those may need a key that has gone.
  const recent = lastSuccess ? await listFrom(snapshotTagAt(lastSuccess.startTime)) : [];
  const isSettled = recent.filter(isOwn).some(isComplete) && !recent.some(isEncrypted);
  const all = isSettled ? recent : await listFrom();
  const backups = all.filter(isOwn);
  if (backups[0]?.state === 'unknown') throw unavailable(backups[0].problems.join('; '));
  return {
    stored: backups.slice(0, backups.findIndex(isComplete) + 1 || undefined),
    encrypted: all.some(isEncrypted) ? all : undefined,
  };
}

function judge(
  { clock, backupGraceMs }: Sources,
  task: Task,
  stored: StoredBackup[] | undefined,
): Omit<BackupAge, 'task' | 'task_id' | 'locations' | 'scheduled'> {
  const now = clock.now();
  const last = stored?.find(isComplete);
  const recorded = stored ? undefined : task.lastSuccess?.startTime;
  const takenAt = last?.takenAt ?? recorded;
  const overdueAt = overdueTime(task, takenAt, backupGraceMs);

  function state(): BackupAge['state'] {
    if (stored?.[0]?.state === 'damaged') return 'damaged';
    if (overdueAt === undefined) return 'unscheduled';
    if (stored?.length === 0 && task.lastSuccess) return 'damaged';
    if (now >= overdueAt) return 'overdue';
    return takenAt === undefined ? 'awaiting_first' : 'ok';
  }
  return {
    snapshot_tag: last?.tag ?? null,
    encryption_keys: last && keysOf(last.nodes),
    taken_at: writeTimeOrNull(takenAt),
    age_seconds: takenAt === undefined ? null : Math.max(Math.floor((now - takenAt) / SECOND), 0),
    overdue_at: writeTimeOrNull(overdueAt),
    state: state(),
  };
}

function isComplete({ state }: StoredBackup): boolean {
  return state === 'complete';
}
