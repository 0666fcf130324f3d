import { failed } from '../../../../common/errors.ts';
import { formatDuration, SECOND } from '../../../../common/time/duration.ts';
import type { RepairRun } from '../run-state.ts';

export interface Ended<Job, Result> {
  job: Job;
  endedAt: number;
  result?: Result;
  error?: unknown;
  timedOut: boolean;
}

// So that a node that went down is noticed even if no job ends.
const LOOK_AGAIN_MS = 10 * SECOND;

/** The running jobs of one stage. Each has a time limit, and none outlives the pool. */
export class JobPool<Job, Result> {
  readonly #run: RepairRun;
  readonly #running = new Map<Job, { cancel: AbortController; ended: Promise<void> }>();
  #ended: Ended<Job, Result>[] = [];

  constructor(run: RepairRun) {
    this.#run = run;
  }

  static async use<Job, Result, Value>(
    run: RepairRun,
    work: (pool: JobPool<Job, Result>) => Promise<Value>,
  ): Promise<Value> {
    const pool = new JobPool<Job, Result>(run);
    try {
      return await work(pool);
    } finally {
      for (const job of pool.jobs) pool.cancel(job, failed('the repair has ended'));
      await Promise.all(Array.from(pool.#running.values(), ({ ended }) => ended));
    }
  }

  /** The jobs whose end `wait` has not yet reported. */
  get jobs(): Job[] {
    return [...this.#running.keys()];
  }

  /** The job is cancelled after `timeLimits` times the configured limit. */
  start(job: Job, timeLimits: number, work: (signal: AbortSignal) => Promise<Result>): void {
    const { clock, config } = this.#run.setup;
    const limitMs = (config.status_timeout || config.job_timeout) * timeLimits;
    const cancel = new AbortController();
    const stopJobs = this.#run.jobs.signal;
    const stop = (): void => cancel.abort(stopJobs.reason);
    stopJobs.addEventListener('abort', stop);
    const timeout = failed(`the job did not end within ${formatDuration(limitMs)}`);
    clock.sleep(limitMs, cancel.signal).then(
      () => cancel.abort(timeout),
      () => undefined,
    );
    const ended = work(cancel.signal)
      .then(
        (result) => ({ result }),
        (error: unknown) => ({ error }),
      )
      .then((outcome) => {
        const timedOut = cancel.signal.reason === timeout;
        this.#ended.push({ job, endedAt: clock.now(), timedOut, ...outcome });
        cancel.abort();
        stopJobs.removeEventListener('abort', stop);
        this.#run.wake();
      });
    this.#running.set(job, { cancel, ended });
  }

  cancel(job: Job, reason: Error): void {
    this.#running.get(job)?.cancel.abort(reason);
  }

  /** Waits for jobs to end, for `wakeAt`, or for the run to be stopped or controlled. */
  async wait(wakeAt = Infinity): Promise<Ended<Job, Result>[]> {
    const { clock, config } = this.#run.setup;
    const isOver = this.#running.size === 0 && !this.#run.mayStartJobs;
    if (this.#ended.length === 0 && !isOver) {
      const woken = new AbortController();
      this.#run.wake = () => woken.abort();
      const pauseMs = Math.min(wakeAt - clock.now(), LOOK_AGAIN_MS, config.node_wait);
      await clock.sleep(pauseMs, woken.signal).catch(() => undefined);
    }
    const ended = this.#ended;
    this.#ended = [];
    for (const { job } of ended) this.#running.delete(job);
    return ended;
  }
}
