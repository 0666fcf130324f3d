import { v1 as timeUuid } from 'uuid';
import { sumOf } from '../../common/sum.ts';
import { isRunning } from '../../openapi/manager-api/wire-constants.ts';
import { MOST_CLOCK_DRIFT_MS } from '../cluster/clock-check.ts';
import { backoffMs, openingFrom, repeats, sameSlots, slotAfter } from './schedule.ts';
import { RunInterrupted } from './task-kind.ts';
import type { Activation, Run, Task, TaskDefinition } from './task.ts';

// Every change of a task's state, as pure functions. One that changes nothing returns its input.

export interface Outcome {
  status: 'DONE' | 'ERROR' | 'WAITING' | 'ABORTED';
  cause?: string;
  notices?: string[];
  /** Trying again cannot help. */
  final?: boolean;
}

const STOP_CAUSE = new RunInterrupted('stopped').message;

/** When the task wants to start, whatever its window says. */
export function dueTime(task: Task): number | undefined {
  return isRunning(task) ? undefined : (task.activation?.dueAt ?? task.nextSlot);
}

/** When the task starts next, from `now` on, if nothing holds it back. */
export function startTime(task: Task, now: number): number | undefined {
  const due = dueTime(task);
  if (due === undefined) return undefined;
  const earliest = Math.max(due, now);
  return task.activation?.ignoresWindow ? earliest : openingFrom(task.schedule, earliest).opens;
}

export function begin(task: Task, now: number): Task {
  const activation = { ...activationOf(task, now), blocked: undefined };
  // A first run stands for every slot so far. Later ones go on with older work, so a slot that
  // passed meanwhile is still owed.
  const isFirst = activation.trigger === 'scheduled' || activation.trigger === 'manual';
  const started = withRun(task, newRun(task, 'RUNNING', now));
  return { ...(isFirst ? skipMissedSlots(started, now) : started), activation };
}

/** Records that the task is due but must let another one finish. It costs no retry. */
export function block(task: Task, blocker: string, now: number): Task {
  if (task.activation?.blocked) return task;
  const activation = { ...activationOf(task, now), blocked: true };
  return { ...recordIdleRun(task, 'WAITING', `waiting for ${blocker} to finish`, now), activation };
}

export function finish(task: Task, outcome: Outcome, now: number): Task {
  const { activation, latestRun } = task;
  if (!latestRun || !isRunning(task)) return task;
  const { notices = latestRun.notices } = outcome;
  const end = (status: Run['status'], cause?: string, next?: Activation): Task => ({
    ...countRun(task, { ...latestRun, status, cause, notices, endTime: now }),
    activation: next,
  });
  const { status, cause } = outcome;

  if (status === 'DONE') {
    const lastSuccess = { startTime: latestRun.startTime, endTime: now };
    return { ...end('DONE'), lastSuccess, failure: undefined };
  }
  if (activation?.interrupted) return end('STOPPED', STOP_CAUSE, activation);
  if (!activation) return skipMissedSlots(end('STOPPED', STOP_CAUSE), now);

  const next = { ...activation, dueAt: now, ignoresWindow: undefined };
  if (status !== 'ERROR') {
    if (!mayGoOn(task)) return end(status === 'WAITING' ? 'STOPPED' : status, cause);
    return end(status, cause, { ...next, trigger: status === 'WAITING' ? 'window' : 'restart' });
  }
  if (!outcome.final && hasRetriesLeft(task)) {
    const retry = activation.retry + 1;
    return {
      ...end('ERROR', cause, { ...next, retry, ...retryStart(task, retry, now) }),
      lastErrorTime: now,
    };
  }
  const failedActivations = task.failedActivations + 1;
  const failure = { runId: latestRun.id, time: now, cause: cause ?? '' };
  return skipMissedSlots(
    { ...end('ERROR', cause), lastErrorTime: now, failedActivations, failure },
    now,
  );
}

/**
 * A retry never delays a slot: one that comes first takes its place. It still uses the retry up,
 * so that a task which always fails is reported.
 */
function retryStart(task: Task, retry: number, now: number): Pick<Activation, 'trigger' | 'dueAt'> {
  const dueAt = now + backoffMs(task.schedule, retry);
  const { nextSlot = Infinity } = skipMissedSlots(task, now);
  return nextSlot <= dueAt
    ? { trigger: 'scheduled', dueAt: nextSlot }
    : { trigger: 'retry', dueAt };
}

export function startByHand(task: Task, now: number): Task {
  const activation: Activation = {
    dueAt: now,
    trigger: 'manual',
    retry: 0,
    despiteDisabled: !task.enabled,
    // A task with nothing queued is being run anew, and its window applies as it did at first.
    ignoresWindow: task.enabled && dueTime(task) !== undefined,
  };
  return { ...task, activation };
}

/** Ends the activation: the run in progress, a wait, or a queued retry. The schedule goes on. */
export function stop(task: Task, now: number): Task {
  if (!task.activation) return task;
  return skipMissedSlots({ ...halt(task), activation: undefined }, now);
}

/** Like `stop`, but the activation is kept for a resume to take up. */
export function interrupt(task: Task): Task {
  if (!task.activation || !(isRunning(task) || task.activation.blocked)) return task;
  return {
    ...halt(task),
    activation: { ...task.activation, blocked: undefined, interrupted: true },
  };
}

/** An update starts nothing, and loses no slot unless it changes the slots. */
export function redefine(task: Task, definition: TaskDefinition, now: number): Task {
  const keepsSlot = task.enabled && sameSlots(task.schedule, definition.schedule, now);
  const owed = task.nextSlot !== undefined && task.nextSlot <= now ? task.nextSlot : undefined;
  const nextSlot = keepsSlot ? task.nextSlot : (slotAfter(definition.schedule, now) ?? owed);
  const updated = { ...task, ...definition, nextSlot: definition.enabled ? nextSlot : undefined };
  const dropsActivation = hasQueuedRetry(task) || (task.enabled && !definition.enabled);
  return dropsActivation && !isRunning(task) ? stop(updated, now) : updated;
}

export function disable(task: Task): Task {
  return { ...task, enabled: false, nextSlot: undefined };
}

export function markDeleted(task: Task, now: number): Task {
  return { ...stop(disable(task), now), deleted: true, obsoleteWork: 'abandoned' };
}

/** The next run starts from scratch. */
export function abandonWork(task: Task): Task {
  return task.latestRun && task.status !== 'DONE' ? { ...task, obsoleteWork: 'abandoned' } : task;
}

export function hasRetriesLeft(task: Task): boolean {
  return mayGoOn(task) && (task.activation?.retry ?? 0) < task.schedule.numRetries;
}

function mayGoOn({ enabled, activation }: Task): boolean {
  return enabled || activation?.despiteDisabled === true;
}

export function hasQueuedRetry({ status, activation }: Task): boolean {
  if (status !== 'ERROR' || !activation) return false;
  return (
    activation.trigger === 'retry' || (activation.trigger === 'scheduled' && activation.retry > 0)
  );
}

export function skipMissedSlots(task: Task, now: number): Task {
  const { nextSlot, schedule } = task;
  if (nextSlot === undefined || nextSlot > now) return task;
  return { ...task, nextSlot: slotAfter(schedule, now, nextSlot) };
}

/** Brings back the times that were worked out while the clock was far ahead. A small step repeats no run. */
export function recoverTimes(task: Task, now: number): Task {
  const { schedule, nextSlot, activation } = task;
  const from = schedule.cron === '' ? now : Math.max(now, schedule.startDate ?? now);
  let recovered = task;
  if (
    nextSlot !== undefined &&
    repeats(schedule) &&
    nextSlot > (slotAfter(schedule, from + MOST_CLOCK_DRIFT_MS, nextSlot) ?? Infinity)
  ) {
    recovered = { ...recovered, nextSlot: slotAfter(schedule, from, nextSlot) };
  }
  if (
    activation &&
    activation.dueAt > now + MOST_CLOCK_DRIFT_MS + backoffMs(schedule, activation.retry)
  ) {
    recovered = { ...recovered, activation: { ...activation, dueAt: now } };
  }
  return recovered;
}

/** Adds a run that did no work, to show in the history why. */
export function recordIdleRun(task: Task, status: Run['status'], cause: string, now: number): Task {
  return countRun(task, { ...newRun(task, status, now), cause, endTime: now });
}

function halt(task: Task): Task {
  const { latestRun: run, status } = task;
  if (run && status === 'RUNNING') return withRun(task, { ...run, status: 'STOPPING' });
  if (run && status === 'WAITING')
    return countRun(task, { ...run, status: 'STOPPED', cause: STOP_CAUSE });
  return task;
}

function activationOf(task: Task, now: number): Activation {
  return task.activation ?? { dueAt: task.nextSlot ?? now, trigger: 'scheduled', retry: 0 };
}

function newRun(task: Task, status: Run['status'], now: number): Run {
  // History is ordered by the time in the ID, so that must rise even if the clock does not.
  const msecs = Math.max(now, task.latestRun?.idTime ?? task.latestRun?.startTime ?? 0);
  const nsecs = sumOf(Object.values(task.runCounts), (count) => count) % 10_000;
  return {
    id: timeUuid({ msecs, nsecs }),
    status,
    startTime: now,
    ...(msecs > now && { idTime: msecs }),
  };
}

function withRun(task: Task, run: Run): Task {
  return { ...task, status: run.status, latestRun: run };
}

function countRun(task: Task, run: Run): Task {
  const runCounts = { ...task.runCounts, [run.status]: (task.runCounts[run.status] ?? 0) + 1 };
  return { ...withRun(task, run), runCounts };
}
