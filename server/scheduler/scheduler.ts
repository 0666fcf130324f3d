import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../common/errors.ts';
import { MINUTE } from '../../common/time/duration.ts';
import { isRunning } from '../../openapi/manager-api/wire-constants.ts';
import { STORE_RETRY_MS, type Runner, type RunnerParts } from './runner.ts';
import { RunInterrupted } from './task-kind.ts';
import { labelOf, type Task, type TaskRef } from './task.ts';
import { begin, block, dueTime, finish, recoverTimes, startTime } from './transitions.ts';
import { WakeableLoop } from './wakeable-loop.ts';

// Timers do not follow a clock that is set, or a machine that sleeps.
const LONGEST_SLEEP_MS = MINUTE;

export interface SchedulerParts extends Pick<RunnerParts, 'records' | 'kinds' | 'clock' | 'log'> {
  runner: Runner;
  /** Whether a suspension keeps the task from starting. */
  isHeld: (task: Task) => boolean;
}

interface Claim {
  task: Task;
  controller: AbortController;
  ended: Promise<void>;
}

/** Starts each task when its record says it is due. Others act on a task by changing that record. */
export class Scheduler {
  readonly #parts: SchedulerParts;
  /** The tasks that run or are about to, by cluster and task ID. */
  readonly #claims = new Map<string, Map<string, Claim>>();
  /** By record, since windows are slow to work out. A changed task is a new record. */
  readonly #startTimes = new WeakMap<Task, number>();
  /** By cluster: when to look at its tasks again. A change in one cluster leaves the others alone. */
  readonly #reviewTimes = new Map<string, number>();
  readonly #shutdown = new AbortController();
  readonly #alarm = new WakeableLoop();
  #loop?: Promise<void>;
  #lastLook = Infinity;

  constructor(parts: SchedulerParts) {
    this.#parts = parts;
    parts.records.onChange((task) => {
      if (task.status === 'STOPPING')
        this.#claimOf(task)?.controller.abort(new RunInterrupted('stopped'));
      this.#review(task.clusterId);
    });
  }

  /** Closes the runs that a crash left open. */
  async recover(): Promise<void> {
    const { records, clock } = this.#parts;
    const crash = { status: 'ABORTED', cause: 'the server ended during the run' } as const;
    const cutOff = [...records.all()].filter(isRunning);
    await Promise.all(
      cutOff.map((ref) => records.update(ref, (task) => finish(task, crash, clock.now()))),
    );
  }

  start(): void {
    for (const task of this.#parts.records.all()) this.#tidy(task);
    this.#loop = this.#alarm.run(this.#parts.clock, this.#shutdown.signal, async () => {
      // The changes of one turn share a look.
      await nextTurn();
      await this.#followClockBack();
      return this.#dispatchClusters();
    });
  }

  /** Interrupts every run and waits for them. They go on after the next start. */
  async close(): Promise<void> {
    this.#shutdown.abort();
    const claims = [...this.#claims.values()].flatMap((ofCluster) => [...ofCluster.values()]);
    for (const { controller } of claims) controller.abort(new RunInterrupted('shutdown'));
    await Promise.all([this.#loop, ...claims.map(({ ended }) => ended)]);
  }

  /** Starts what is due in the cluster, and waits until the records show it. */
  async dispatchNow(clusterId: string): Promise<void> {
    const { records } = this.#parts;
    this.#review(clusterId);
    if (this.#loop) this.#dispatch(records.ofCluster(clusterId));
    await records.flush(clusterId);
  }

  /** Resolves once the task's present run has ended, and work that it gave up is cleared away. */
  async settled(ref: TaskRef): Promise<void> {
    await this.#claimOf(ref)?.ended;
    if (!this.#claimOf(ref)) await this.#parts.runner.tidy(ref);
  }

  /** When the task will start, as far as is known now. */
  nextStart(task: Task): number | undefined {
    if (this.#parts.isHeld(task) || task.activation?.blocked) return undefined;
    const time = this.#startTime(task, this.#parts.clock.now());
    return time === Infinity ? undefined : time;
  }

  /** The running task that this one would have to wait for. */
  blockerOf(task: Task): Task | undefined {
    const running = [...(this.#claims.get(task.clusterId)?.values() ?? [])].map(
      (claim) => claim.task,
    );
    return running.find((other) => other.id !== task.id && this.#parts.kinds.conflict(task, other));
  }

  #review(clusterId: string): void {
    this.#reviewTimes.delete(clusterId);
    this.#alarm.wake();
  }

  /** At the start, too, since the clock may have been set while the server was down. */
  async #followClockBack(): Promise<void> {
    const { records, clock } = this.#parts;
    const [before, now] = [this.#lastLook, clock.now()];
    this.#lastLook = now;
    if (now >= before) return;
    this.#reviewTimes.clear();
    for (const task of records.all()) {
      // A schedule or a store that fails is reported when the task is due.
      await records.update(task, (current) => recoverTimes(current, now)).catch(() => undefined);
    }
  }

  /** Returns when the next cluster has to be looked at. */
  #dispatchClusters(): number {
    const { records, clock } = this.#parts;
    const now = clock.now();
    let next = now + LONGEST_SLEEP_MS;
    for (const clusterId of records.clusterIds()) {
      let time = this.#reviewTimes.get(clusterId) ?? now;
      if (time <= now) {
        const nextStart = this.#dispatch(records.ofCluster(clusterId, { withDeleted: true }));
        time = Math.min(nextStart, now + LONGEST_SLEEP_MS);
        this.#reviewTimes.set(clusterId, time);
      }
      next = Math.min(next, time);
    }
    return next;
  }

  /** Starts the tasks that are due, the longest due first. Returns when the next one will be. */
  #dispatch(tasks: Iterable<Task>): number {
    if (this.#shutdown.signal.aborted) return Infinity;
    const now = this.#parts.clock.now();
    const due: Task[] = [];
    let next = Infinity;
    for (const task of tasks) {
      if (this.#claimOf(task) || this.#parts.isHeld(task)) continue;
      const time = this.#startTime(task, now);
      if (time <= now) due.push(task);
      else next = Math.min(next, time);
    }
    for (const task of due.sort((a, b) => (dueTime(a) ?? 0) - (dueTime(b) ?? 0))) {
      const blocker = this.blockerOf(task);
      if (!blocker) this.#launch(task);
      else if (!task.activation?.blocked)
        void this.#change(task, (current, at) => block(current, labelOf(blocker), at));
    }
    return next;
  }

  #startTime(task: Task, now: number): number {
    const known = this.#startTimes.get(task);
    if (known !== undefined && known > now) return known;
    let time = Infinity;
    try {
      time = startTime(task, now) ?? Infinity;
    } catch (error) {
      this.#report(task, 'cannot schedule the task', error);
    }
    this.#startTimes.set(task, time);
    return time;
  }

  #launch(task: Task): void {
    const controller = new AbortController();
    const claims = this.#claims.get(task.clusterId) ?? new Map<string, Claim>();
    const ended = this.#change(task, begin)
      .then((begun) => begun && this.#parts.runner.run(begun, controller, this.#shutdown.signal))
      .catch((error: unknown) => this.#report(task, 'the run was lost', error))
      .finally(() => {
        claims.delete(task.id);
        this.#tidy(task);
        this.#review(task.clusterId);
      });
    this.#claims.set(task.clusterId, claims.set(task.id, { task, controller, ended }));
  }

  /** Changes a task that was found due, unless an earlier change has made it no longer so. */
  async #change(
    task: Task,
    change: (current: Task, now: number) => Task,
  ): Promise<Task | undefined> {
    const { records, clock, isHeld } = this.#parts;
    let changed: Task | undefined;
    try {
      await records.update(task, (current) => {
        const now = clock.now();
        if (isHeld(current) || this.#startTime(current, now) > now) return current;
        return (changed = change(current, now));
      });
      return changed;
    } catch (error) {
      this.#report(task, 'cannot start the task; it will be tried again', error);
      this.#startTimes.set(task, clock.now() + STORE_RETRY_MS);
      return undefined;
    }
  }

  #tidy(ref: TaskRef): void {
    const task = this.#parts.records.get(ref);
    if (!task?.obsoleteWork || this.#shutdown.signal.aborted) return;
    this.#parts.runner
      .tidy(task)
      .catch((error: unknown) => this.#report(task, 'cannot clear the checkpoints', error));
  }

  #claimOf({ clusterId, id }: TaskRef): Claim | undefined {
    return this.#claims.get(clusterId)?.get(id);
  }

  #report(task: Task, what: string, error: unknown): void {
    const where = { cluster: task.clusterId, task: labelOf(task) };
    this.#parts.log.error(where, `${what}: ${messageOf(error)}`);
  }
}
