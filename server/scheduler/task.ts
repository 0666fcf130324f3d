import type { Status, TaskType } from '../../openapi/manager-api/wire-constants.ts';
import { repeats, type Schedule } from './schedule.ts';
import type { RawProperties, RunTrigger } from './task-kind.ts';

// These shapes are stored: later releases must still read them. Times are Unix milliseconds.

export interface TaskRef {
  clusterId: string;
  id: string;
}

/** What a user says about a task. */
export interface TaskDefinition {
  type: TaskType;
  name: string;
  labels: Record<string, string> | null;
  enabled: boolean;
  schedule: Schedule;
  properties: RawProperties;
}

/** One attempt. Every retry and continuation is a run of its own. */
export interface Run {
  id: string;
  status: Status;
  cause?: string;
  notices?: string[];
  startTime: number;
  endTime?: number;
  /** The time in its ID, if that had to be later than its start. */
  idTime?: number;
}

/** Work that has fallen due and is not finished. It lasts through retries, waits and restarts. */
export interface Activation {
  dueAt: number;
  /** Why its next run starts. */
  trigger: RunTrigger;
  /** Retries used, the queued one included. */
  retry: number;
  /** A user started it while the task was disabled, so that being disabled does not end it. */
  despiteDisabled?: boolean;
  ignoresWindow?: boolean;
  /** It has been recorded as waiting for a conflicting task. */
  blocked?: boolean;
  /** A suspension stopped it, and the resume decides whether it goes on. */
  interrupted?: boolean;
}

/** One record, so that a run's outcome and what follows from it are written together. */
export interface Task extends TaskRef, TaskDefinition {
  createdAt: number;
  deleted?: boolean;
  /** The next regular time. It may lie in the past: all missed slots are this one. */
  nextSlot?: number;
  activation?: Activation;
  status: Status;
  latestRun?: Run;
  /** Finished runs. */
  runCounts: Partial<Record<Status, number>>;
  /** Activations that failed with no retry left. */
  failedActivations: number;
  lastSuccess?: { startTime: number; endTime: number };
  lastErrorTime?: number;
  /** The last failure with no retry left, until the task succeeds again. */
  failure?: { runId: string; time: number; cause: string };
  /** The checkpoints must go before the next run: their work is finished, or was given up. */
  obsoleteWork?: 'finished' | 'abandoned';
}

export function newTask(ref: TaskRef, definition: TaskDefinition, now: number): Task {
  return {
    ...ref,
    ...definition,
    createdAt: now,
    status: 'NEW',
    runCounts: {},
    failedActivations: 0,
  };
}

export function keyOf({ clusterId, id }: TaskRef): string {
  return `${clusterId}/${id}`;
}

/** As sctool names it: `backup/nightly`. */
export { referenceTo as labelOf } from '../../common/text/task-reference.ts';

/** An enabled task that repeats. */
export function isScheduled({ enabled, schedule }: Task): boolean {
  return enabled && repeats(schedule);
}
