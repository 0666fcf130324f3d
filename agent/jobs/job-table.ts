import { isDeepStrictEqual } from 'node:util';
import { kindOf, messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import { systemClock } from '../../common/time/clock.ts';
import { DAY, SECOND } from '../../common/time/duration.ts';
import type { JobStatus } from '../../openapi/node-api/operation.ts';
import type { JobHandler } from './handler.ts';

interface AgentJob {
  name: string;
  attempt: string;
  request: unknown;
  controller: AbortController;
  /** Set if the job must end once this is aborted. */
  superseded?: AbortSignal;
  currentProgress?: () => unknown;
  outcome?: Omit<JobStatus, 'progress'>;
  endedAt?: number;
  watchers: Set<() => void>;
}

// Long enough for a server that was down to learn what finished meanwhile.
const KEEP_OUTCOME_MS = DAY;
const CLEAN_UP_MS = 10 * SECOND;

/** The agent's background work. It lives in memory only: after a restart every job is unknown. */
export class JobTable {
  readonly #jobs = new Map<string, AgentJob>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** `superseded` is aborted when the server that asks has lost the lead. */
  async start(
    id: string,
    attempt: string,
    handler: JobHandler,
    request: unknown,
    superseded?: AbortSignal,
  ): Promise<void> {
    this.#expireOutcomes();
    const { name } = handler.operation;
    for (let job = this.#jobs.get(id); job; job = this.#jobs.get(id)) {
      if (job.attempt === attempt) return;
      const sameWork = job.name === name && isDeepStrictEqual(job.request, request);
      const usable = job.outcome ? job.outcome.state === 'done' : !job.controller.signal.aborted;
      if (sameWork && usable) return;
      if (job.outcome) break;
      // Two jobs with one ID never run side by side.
      this.cancel(id);
      await this.watch(id, DAY);
      superseded?.throwIfAborted();
    }

    const job: AgentJob = {
      name,
      attempt,
      request,
      controller: new AbortController(),
      superseded: handler.operation.deletes ? superseded : undefined,
      watchers: new Set(),
    };
    this.#jobs.set(id, job);
    void this.#run(id, job, handler);
  }

  /** The job's status as soon as it ends, or after `waitMs`. */
  async watch(id: string, waitMs: number): Promise<JobStatus> {
    const job = this.#jobs.get(id);
    if (!job) return { state: 'unknown' };
    if (!job.outcome && waitMs > 0) {
      const ended = new AbortController();
      const wake = (): void => ended.abort();
      job.watchers.add(wake);
      await systemClock.sleep(waitMs, ended.signal).catch(() => undefined);
      job.watchers.delete(wake);
    }
    return { state: 'running', ...job.outcome, progress: job.currentProgress?.() };
  }

  runningIds(): string[] {
    return [...this.#jobs].filter(([, job]) => !job.outcome).map(([id]) => id);
  }

  cancel(id: string): void {
    this.#jobs.get(id)?.controller.abort(new Error('the job was cancelled'));
  }

  /** Cancels the deletions of servers that have lost the lead, and waits until they have ended. */
  async endSuperseded(): Promise<void> {
    const ids = this.runningIds().filter((id) => this.#jobs.get(id)?.superseded?.aborted);
    for (const id of ids) this.cancel(id);
    await Promise.all(ids.map((id) => this.watch(id, DAY)));
  }

  forget(id: string): void {
    if (this.#jobs.get(id)?.outcome) this.#jobs.delete(id);
  }

  /** Cancels every job, and gives them a moment to clean up. */
  async close(): Promise<void> {
    const running = this.runningIds();
    for (const id of running) this.cancel(id);
    await Promise.all(running.map((id) => this.watch(id, CLEAN_UP_MS)));
  }

  async #run(id: string, job: AgentJob, handler: JobHandler): Promise<void> {
    const log = this.#log.child({ job: id, operation: job.name });
    log.debug('job started');
    try {
      const result = await handler.run(job.request, {
        signal: job.controller.signal,
        log,
        trackProgress: (current) => (job.currentProgress = current),
      });
      job.outcome = { state: 'done', result };
      log.debug('job done');
    } catch (error) {
      job.outcome = { state: 'failed', error: { kind: kindOf(error), message: messageOf(error) } };
      log.warn(`job failed: ${messageOf(error)}`);
    }
    job.endedAt = Date.now();
    for (const wake of job.watchers) wake();
  }

  #expireOutcomes(): void {
    for (const [id, { endedAt }] of this.#jobs) {
      if (endedAt !== undefined && Date.now() - endedAt > KEEP_OUTCOME_MS) this.#jobs.delete(id);
    }
  }
}
