import type { Logger } from '../../common/service/logger.ts';
import type { Schedule } from './schedule.ts';

/** A task's properties as the user sent them. */
export type RawProperties = Record<string, unknown>;

export interface TaskSpec<Properties> {
  clusterId: string;
  taskId: string;
  properties: Properties;
}

/** The reason that a run's signal is aborted with. */
export class RunInterrupted extends Error {
  readonly why: 'stopped' | 'window_closed' | 'shutdown';

  constructor(why: RunInterrupted['why']) {
    super(
      {
        stopped: 'task was stopped',
        window_closed: 'the maintenance window closed',
        shutdown: 'the server is shutting down',
      }[why],
    );
    this.why = why;
  }
}

/**
 * A task's record of finished work, kept from run to run as small JSON values. It is emptied after
 * a run that succeeds, before a run that must not continue, and when the task is deleted.
 */
export interface Checkpoints {
  get<Value>(key: string): Promise<Value | undefined>;
  put(key: string, value: unknown): Promise<void>;
  list<Value>(prefix: string): Promise<{ key: string; value: Value }[]>;
  delete(key: string): Promise<void>;
  clear(): Promise<void>;
}

/** `scheduled` and `manual` begin an activation; the others carry one on. */
export type RunTrigger = 'scheduled' | 'manual' | 'retry' | 'window' | 'restart';

export interface RunContext<Properties, Progress = unknown> extends TaskSpec<Properties> {
  runId: string;
  trigger: RunTrigger;
  /** No retry follows if this run fails. Nor does one follow an error of the kind `invalid`. */
  lastAttempt: boolean;
  /** Aborted with a `RunInterrupted`. The run then ends its jobs, undoes its changes and rejects. */
  signal: AbortSignal;
  log: Logger;
  checkpoints: Checkpoints;
  /**
   * Gives the function that is asked for the progress, in its wire shape: whenever a user looks,
   * every few seconds for the store, and when the run ends.
   */
  trackProgress(current: () => Progress): void;
  /** Something that the user should know although the run goes on. It is kept with the run. */
  notice(text: string): void;
}

export interface CheckedTask {
  warnings: string[];
  /** To store in place of what was sent, for values that are fixed when the task is created. */
  properties?: RawProperties;
}

/** What a user is about to do to a task. A dry run counts as `save`. */
export interface Admission extends TaskSpec<RawProperties> {
  action: 'save' | 'import' | 'start' | 'start from scratch';
  schedule: Schedule;
  hasSucceeded: boolean;
}

/** A kind of task. The scheduler decides when it runs, and knows nothing else about it. */
export interface TaskKind<Properties = unknown, Progress = unknown> {
  /** The task type in the API, such as `backup`. */
  readonly type: string;

  /** Validates and fills in defaults, without I/O. Throws `invalid`, naming the field. */
  parse(properties: RawProperties): Properties;

  /** Throws `invalid` to refuse the action. It asks no node, and the properties may not parse. */
  admit?(admission: Admission): Promise<void>;

  /** Checks a new or updated task against the live cluster, and changes nothing. */
  check?(
    task: TaskSpec<Properties> & {
      raw: RawProperties;
      /** What was stored before an update. */
      previous?: RawProperties;
      /** The longest time between two activations, for a task that repeats. */
      periodMs?: number;
    },
    signal: AbortSignal,
  ): Promise<CheckedTask>;

  /** The dry run's plan in its wire shape. It changes nothing. */
  preview?(
    task: TaskSpec<Properties> & { periodMs?: number; schedule: Schedule },
    signal: AbortSignal,
  ): Promise<unknown>;

  /** Two tasks of a cluster take turns if either kind says so of the other. */
  conflictsWith(
    properties: Properties,
    other: { type: string; properties: RawProperties },
  ): boolean;

  /** Resolves only if the work is done. A rejection is retried, unless its kind is `invalid`. */
  run(context: RunContext<Properties, Progress>): Promise<void>;

  /** The progress of a task that has never run. Absent if the kind reports none. */
  emptyProgress?(): Progress;

  /**
   * Frees what only a continued run would need, once the task's checkpoints were thrown away. Every
   * task that is deleted gets this call, even one that never ran.
   */
  abandon?(task: TaskSpec<Properties>): Promise<void>;

  /** Drops the kind's own records and metrics of a cluster that is no longer managed. */
  forgetCluster?(clusterId: string): Promise<void>;
}

/** How a kind learns about other tasks: retention needs the policy of every backup task. */
export interface TaskDirectory {
  /** Disabled and deleted tasks too. */
  tasksOfType(
    clusterId: string,
    type: string,
  ): Promise<
    {
      id: string;
      name: string;
      enabled: boolean;
      deleted: boolean;
      properties: RawProperties;
      schedule: Schedule;
    }[]
  >;
}
