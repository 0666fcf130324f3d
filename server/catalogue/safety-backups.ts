import { DAY } from '../../common/time/duration.ts';
import { defineCollection, type Store } from '../store/store.ts';
import type { StoredBackup } from './stored-backup.ts';

/** How a restore that truncates has ended. One that may still go on has no record. */
interface RestoreEnd {
  at: number;
  /** It was given up after a TRUNCATE, so its safety backups may be all that is left of the tables. */
  keepsBackups: boolean;
}

/** By cluster and task ID. */
export const restoreEnds = defineCollection<RestoreEnd>('restore_ends');

export const SAFETY_BACKUP_DAYS = 7;

/** The safety backups to purge. Those of a restore that this server does not know are kept. */
export async function expiredSafetyBackups(
  store: Store,
  clusterId: string,
  backups: readonly StoredBackup[],
  now: number | undefined,
): Promise<StoredBackup[]> {
  const ends = new Map(
    (await store.list(restoreEnds, clusterId)).map(({ key, value }) => [key, value]),
  );
  // By its task, since a backup has no record until one of its nodes has finished.
  return backups.filter(({ taskId, state }) => {
    const end = ends.get(taskId);
    if (!end) return false;
    if (state === 'unfinished') return true;
    const isOld = now !== undefined && now - end.at > SAFETY_BACKUP_DAYS * DAY;
    return isOld && !end.keepsBackups && (state === 'complete' || state === 'damaged');
  });
}
