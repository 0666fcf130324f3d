import { DAY } from '../../../common/time/duration.ts';
import { writeTime, writeTimeOrNull } from '../../../openapi/manager-api/wire-times.ts';
import { keyOf, labelOf, type Task } from '../../scheduler/task.ts';
import { recordedOverdueTime } from '../report/backup-schedule.ts';
import { describeFailure, describeOverdue } from '../report/wording.ts';
import { eventId, type EventType, type Occurrence } from './event.ts';

/** What has been said of a task since its last success. It is stored. */
export interface TaskTrouble {
  /** The task's count of successes then: a higher one is a recovery. */
  successes: number;
  failedRunId?: string;
  overdue?: boolean;
}

/** What is new about a task, and what has been said once that is. */
export function taskEvents(
  task: Task,
  said: TaskTrouble | undefined,
  { now, graceMs }: { now: number; graceMs: number | undefined },
): { events: Occurrence[]; said: TaskTrouble | undefined } {
  const { failure, lastSuccess } = task;
  const label = labelOf(task);
  const successes = task.runCounts.DONE ?? 0;
  const events: Occurrence[] = [];
  const add = (
    type: EventType,
    time: number,
    message: string,
    more?: Partial<Occurrence>,
  ): void => {
    events.push({
      id: eventId(type, keyOf(task), successes, more?.run_id),
      type,
      time: writeTime(time),
      message,
      task: { id: task.id, type: task.type, name: task.name },
      ...more,
    });
  };

  let trouble = said;
  if (trouble && trouble.successes !== successes) {
    add('task_recovered', lastSuccess?.endTime ?? now, `${label} has recovered: a run is DONE`);
    trouble = undefined;
  }
  // The old failures of disabled tasks are no news to a webhook that has just been added.
  const isCurrent = failure && (task.enabled || now - failure.time < DAY);
  if (isCurrent && failure.runId !== trouble?.failedRunId) {
    const { time, cause, runId } = failure;
    add('task_failed', time, describeFailure(label, cause), { run_id: runId, cause });
    trouble = { ...trouble, successes, failedRunId: runId };
  }
  const overdueAt = trouble?.overdue ? undefined : recordedOverdueTime(task, graceMs);
  if (overdueAt !== undefined && overdueAt <= now) {
    const message = describeOverdue(label, lastSuccess && now - lastSuccess.startTime);
    add('backup_overdue', overdueAt, message, {
      last_backup: writeTimeOrNull(lastSuccess?.startTime),
    });
    trouble = { ...trouble, successes, overdue: true };
  }
  return { events, said: trouble };
}
