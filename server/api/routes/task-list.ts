import type { z } from 'zod';
import type { listTasksQuery, TaskListItem } from '../../../openapi/manager-api/task.ts';
import { writeTime, writeTimeOrNull } from '../../../openapi/manager-api/wire-times.ts';
import { orNull } from '../../../openapi/manager-api/wire-values.ts';
import { startTimesAfter } from '../../scheduler/schedule.ts';
import type { Scheduler } from '../../scheduler/scheduler.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import { labelOf, type Task } from '../../scheduler/task.ts';
import { hasQueuedRetry } from '../../scheduler/transitions.ts';
import type { Suspensions } from '../../tasks/suspend/suspensions.ts';
import { writeShortTask, writeTask } from '../wire/task.ts';

export const SHOWN_ACTIVATIONS = 3;

export interface TaskListNeeds {
  records: TaskRecords;
  scheduler: Scheduler;
  suspensions: Suspensions;
}

/** By type, then ID. Go writes an empty list as null. */
export function listTasks(
  needs: TaskListNeeds,
  clusterId: string,
  query: z.output<typeof listTasksQuery>,
): TaskListItem[] | null {
  const items = needs.records
    .ofCluster(clusterId)
    .filter((task) => task.enabled || query.all)
    .filter(({ type }) => type === (query.type ?? type))
    .filter(({ status }) => status === (query.status ?? status))
    .filter(({ id }) => id === (query.task_id ?? id))
    .sort((a, b) => (`${a.type}/${a.id}` < `${b.type}/${b.id}` ? -1 : 1))
    .map((task) =>
      query.short ? writeShortTask(task) : writeItem(needs, task, query.task_id !== undefined),
    );
  return orNull(items);
}

function writeItem(
  { scheduler, suspensions }: TaskListNeeds,
  task: Task,
  inDetail: boolean,
): TaskListItem {
  const suspended = suspensions.holds(task);
  const next = scheduler.nextStart(task);
  const blocker = task.activation?.blocked ? scheduler.blockerOf(task) : undefined;
  const upcoming = inDetail && !suspended ? upcomingStarts(task, next) : [];
  return {
    ...writeTask(task),
    suspended,
    next_activation: writeTimeOrNull(next),
    next_activations: upcoming.length > 0 ? upcoming.map(writeTime) : undefined,
    retry: hasQueuedRetry(task) ? (task.activation?.retry ?? 0) : 0,
    waiting_for: blocker && labelOf(blocker),
  };
}

function upcomingStarts(task: Task, next: number | undefined): number[] {
  if (next === undefined) return [];
  if (task.nextSlot === undefined) return [next];
  return [next, ...startTimesAfter(task.schedule, next, task.nextSlot, SHOWN_ACTIVATIONS - 1)];
}
