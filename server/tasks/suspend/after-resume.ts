import { isRunning } from '../../../openapi/manager-api/wire-constants.ts';
import { openingFrom, repeats } from '../../scheduler/schedule.ts';
import type { Task } from '../../scheduler/task.ts';
import { abandonWork, recordIdleRun, skipMissedSlots, stop } from '../../scheduler/transitions.ts';

export interface ResumeOptions {
  /** Restart what the suspension stopped. */
  startTasks?: boolean;
  /** Run once what fell due meanwhile. */
  startMissed?: boolean;
  noContinue?: boolean;
}

/** What becomes of a task that a suspension held. Anything still to come stays as it is. */
export function afterResume(held: Task, options: ResumeOptions, now: number): Task {
  if (isRunning(held)) return held;
  const { schedule, activation, nextSlot } = held;
  // A suspend task that caught up would undo the resume. One-off work in a window always goes on.
  const wanted = (asked = false): boolean =>
    held.type !== 'suspend' && (asked || (!repeats(schedule) && schedule.window.length > 0));
  const wasMissed = (due: number): boolean => openingFrom(schedule, due).opens <= now;
  let task = options.noContinue ? abandonWork(held) : held;

  if (activation?.interrupted || activation?.trigger === 'restart') {
    const next = { ...activation, dueAt: now, trigger: 'restart', interrupted: undefined } as const;
    task = { ...task, activation: wanted(options.startTasks) ? next : undefined };
  } else if (activation && wasMissed(activation.dueAt) && !wanted(options.startMissed)) {
    task = { ...stop(task, now), nextSlot };
  }

  if (nextSlot === undefined || !wasMissed(nextSlot) || wanted(options.startMissed)) return task;
  task = skipMissedSlots(task, now);
  if (task.nextSlot !== undefined || task.activation || activation) return task;
  return recordIdleRun(
    task,
    'STOPPED',
    'skipped: the cluster was suspended at its start time',
    now,
  );
}
