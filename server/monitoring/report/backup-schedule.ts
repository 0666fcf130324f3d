import { DAY, HOUR, MINUTE, SECOND } from '../../../common/time/duration.ts';
import { backupProperties } from '../../../openapi/manager-api/backup.ts';
import { withPlainKeys } from '../../../openapi/manager-api/wire-values.ts';
import { BACKUP_TYPE } from '../../catalogue/backup-tasks.ts';
import { firstStartTimes, startTimesAfter } from '../../scheduler/schedule.ts';
import { isScheduled, type Task } from '../../scheduler/task.ts';

/** A task that only purges has the type of a backup, but protects nothing. */
export function makesBackups({ type, deleted, properties }: Task): boolean {
  if (type !== BACKUP_TYPE || deleted) return false;
  return backupProperties.safeParse(withPlainKeys(properties)).data?.purge_only !== true;
}

/**
 * From when the backup that follows the one taken at `lastTaken` is overdue: its scheduled start,
 * plus time to finish. Unless `graceMs` is set, that is half the period, from an hour to a day;
 * for a period under an hour it is the whole period, and at least two minutes.
 */
export function overdueTime(
  task: Task,
  lastTaken: number | undefined,
  graceMs: number | undefined,
): number | undefined {
  if (!isScheduled(task)) return undefined;
  // A snapshot tag drops the fraction of its second, and so may seem older than its own slot.
  const [start, following] =
    lastTaken === undefined
      ? firstStartTimes(task.schedule, task.createdAt, 2)
      : startTimesAfter(task.schedule, lastTaken + SECOND, lastTaken, 2);
  if (start === undefined) return undefined;
  const period = (following ?? Infinity) - start;
  const least = Math.min(Math.max(period, 2 * MINUTE), HOUR);
  return start + (graceMs ?? Math.min(Math.max(period / 2, least), DAY));
}

/** The same by the server's own record, which needs neither the cluster nor the bucket. */
export function recordedOverdueTime(task: Task, graceMs: number | undefined): number | undefined {
  return makesBackups(task) ? overdueTime(task, task.lastSuccess?.startTime, graceMs) : undefined;
}
