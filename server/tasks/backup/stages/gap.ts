import { formatAge, MINUTE, SECOND } from '../../../../common/time/duration.ts';
import { BACKUP_TYPE } from '../../../catalogue/backup-tasks.ts';
import { readNewestPoints } from '../../../catalogue/newest-points.ts';
import { repeats, startTimesAfter, type Schedule } from '../../../scheduler/schedule.ts';
import type { Run } from '../run-state.ts';

/** If the task has missed a slot, says so, and gives the time of its previous complete backup. */
export async function noticeGap(run: Run, now: number): Promise<string | undefined> {
  const { needs, clusterId, taskId } = run;
  const task = (await needs.tasks.tasksOfType(clusterId, BACKUP_TYPE)).find(
    ({ id }) => id === taskId,
  );
  if (!task?.enabled || !repeats(task.schedule)) return undefined;
  const previous = (await readNewestPoints(needs.store, clusterId)).get(taskId);
  if (!previous || !missedSlot(task.schedule, previous.takenAt, now)) return undefined;
  run.notice(
    `the task missed a slot, so there is a gap of ${formatAge(now - previous.takenAt)} since its backup ${previous.tag}`,
  );
  return new Date(previous.takenAt).toISOString();
}

/** A run that is merely late still stands for its slot, until the next one comes. */
function missedSlot(schedule: Schedule, previous: number, now: number): boolean {
  // A tag drops the fraction of its second, and so may seem older than its own slot.
  const [first, second] = startTimesAfter(schedule, previous + SECOND, previous, 2);
  if (first === undefined || second === undefined) return false;
  // Periods count from the previous backup, which was itself taken a moment after its slot.
  return now >= second - Math.min((second - first) / 4, MINUTE);
}
