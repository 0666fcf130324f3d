import { KeyedMutex } from '../../common/concurrency.ts';
import { DrydockError, kindOf, messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import type { Clock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Store } from '../store/store.ts';
import { checkpointsOf, hasCheckpoints } from './checkpoints.ts';
import type { RunHistory } from './run-history.ts';
import { openingFrom } from './schedule.ts';
import { RunInterrupted } from './task-kind.ts';
import type { TaskKinds } from './task-kinds.ts';
import type { TaskRecords } from './task-records.ts';
import { keyOf, labelOf, type Task, type TaskRef } from './task.ts';
import { finish, hasRetriesLeft, type Outcome } from './transitions.ts';

const SAVE_PROGRESS_EVERY_MS = 5 * SECOND;
export const STORE_RETRY_MS = 5 * SECOND;
const MOST_NOTICES = 100;

export interface RunnerParts {
  store: Store;
  records: TaskRecords;
  history: RunHistory;
  kinds: TaskKinds;
  clock: Clock;
  log: Logger;
}

interface LiveRun {
  id: string;
  task: Task;
  controller: AbortController;
  log: Logger;
  notices: Set<string>;
  progress?: () => unknown;
}

/** Carries out runs that have been recorded as begun, and records how they end. */
export class Runner {
  readonly #parts: RunnerParts;
  readonly #live = new Map<string, LiveRun>();
  readonly #tidying = new KeyedMutex();

  constructor(parts: RunnerParts) {
    this.#parts = parts;
  }

  /** Resolves once the outcome is stored, or `shutdown` gives up on a store that is failing. */
  async run(task: Task, controller: AbortController, shutdown: AbortSignal): Promise<void> {
    const id = task.latestRun?.id ?? '';
    const log = this.#parts.log.child({
      cluster: task.clusterId,
      task: labelOf(task),
      trace_id: id,
    });
    const run: LiveRun = { id, task, controller, log, notices: new Set() };
    const ended = new AbortController();
    this.#live.set(id, run);
    log[routineLevel(task)]({ trigger: task.activation?.trigger }, 'run started');
    try {
      const watching = this.#watch(run, ended.signal);
      const outcome = await this.#attempt(run);
      ended.abort();
      await watching;
      await this.#record(run, outcome, shutdown);
    } finally {
      this.#live.delete(id);
    }
  }

  /** Of a run in progress, as it is now; else as it was last stored. */
  async progress(task: TaskRef, runId: string): Promise<unknown> {
    return this.#live.get(runId)?.progress?.() ?? this.#parts.history.progress(task, runId);
  }

  /** Throws away the checkpoints that the task's record calls obsolete. */
  tidy(ref: TaskRef): Promise<void> {
    const { store, records, kinds, log } = this.#parts;
    return this.#tidying.run(keyOf(ref), async () => {
      const task = records.get(ref);
      if (!task?.obsoleteWork) return;
      await checkpointsOf(store, task).clear();
      try {
        if (task.obsoleteWork === 'abandoned') await kinds.of(task).abandon?.(kinds.specOf(task));
      } catch (error) {
        const where = { cluster: task.clusterId, task: labelOf(task) };
        log.warn(where, `cannot free what the abandoned work left: ${messageOf(error)}`);
      }
      if (records.get(ref))
        await records.update(ref, (now) => ({ ...now, obsoleteWork: undefined }));
    });
  }

  async #attempt(run: LiveRun): Promise<Outcome> {
    const { store, kinds } = this.#parts;
    const { task, log } = run;
    const { signal } = run.controller;
    try {
      await this.tidy(task);
      signal.throwIfAborted();
      await kinds.of(task).run({
        ...kinds.specOf(task),
        runId: run.id,
        trigger: task.activation?.trigger ?? 'scheduled',
        lastAttempt: !hasRetriesLeft(task),
        signal,
        log,
        checkpoints: checkpointsOf(store, task),
        trackProgress: (current) => void (run.progress = current),
        notice: (text) => addNotice(run, text),
      });
      return { status: 'DONE' };
    } catch (error) {
      if (signal.reason instanceof RunInterrupted) {
        const cause = signal.reason.message;
        // What went wrong while it was ending, such as a change that could not be taken back.
        if (error instanceof DrydockError && !error.message.endsWith(cause))
          addNotice(run, error.message);
        return { status: signal.reason.why === 'window_closed' ? 'WAITING' : 'ABORTED', cause };
      }
      if (!(error instanceof DrydockError)) log.error({ err: error }, 'unexpected error');
      return { status: 'ERROR', cause: messageOf(error), final: kindOf(error) === 'invalid' };
    }
  }

  /** Saves the progress now and then, and interrupts the run when its window closes. */
  async #watch(run: LiveRun, ended: AbortSignal): Promise<void> {
    const { clock } = this.#parts;
    const { schedule, activation, latestRun } = run.task;
    let closes = activation?.ignoresWindow
      ? Infinity
      : openingFrom(schedule, latestRun?.startTime ?? clock.now()).closes;
    for (;;) {
      const waitMs = Math.min(SAVE_PROGRESS_EVERY_MS, closes - clock.now());
      await clock.sleep(waitMs, ended).catch(() => undefined);
      if (ended.aborted) return;
      if (clock.now() >= closes) {
        run.controller.abort(new RunInterrupted('window_closed'));
        closes = Infinity;
      }
      await this.#saveProgress(run);
    }
  }

  async #saveProgress(run: LiveRun): Promise<void> {
    const { history, records } = this.#parts;
    try {
      if (run.progress) await history.saveProgress(run.task, run.id, run.progress() ?? null);
      await records.update(run.task, (task) =>
        task.latestRun && run.notices.size > (task.latestRun.notices?.length ?? 0)
          ? { ...task, latestRun: { ...task.latestRun, notices: [...run.notices] } }
          : task,
      );
    } catch (error) {
      run.log.warn(`cannot save the progress: ${messageOf(error)}`);
    }
  }

  async #record(run: LiveRun, outcome: Outcome, shutdown: AbortSignal): Promise<void> {
    const { store, records, clock } = this.#parts;
    const endTime = clock.now();
    const notices = run.notices.size > 0 ? [...run.notices] : undefined;
    for (;;) {
      await this.#saveProgress(run);
      try {
        const spent = outcome.status === 'DONE' && (await hasCheckpoints(store, run.task));
        const task = await records.update(run.task, (current) => ({
          ...finish(current, { ...outcome, notices }, endTime),
          obsoleteWork: current.obsoleteWork ?? (spent ? 'finished' : undefined),
        }));
        return logOutcome(run.log, task);
      } catch (error) {
        run.log.error(`cannot record that the run ended ${outcome.status}: ${messageOf(error)}`);
        if (shutdown.aborted || !records.get(run.task)) return;
        await clock.sleep(STORE_RETRY_MS, shutdown).catch(() => undefined);
      }
    }
  }
}

function addNotice({ notices, log }: LiveRun, text: string): void {
  if (notices.has(text)) return;
  log.warn(text);
  if (notices.size < MOST_NOTICES) notices.add(text);
  else notices.add('there are more notices in the log of the server');
}

function routineLevel({ type }: Task): 'debug' | 'info' {
  return type === 'healthcheck' ? 'debug' : 'info';
}

/** Only a failure with no retry left is logged as an error, so that it alerts once. */
function logOutcome(log: Logger, task: Task): void {
  const { status, activation } = task;
  const fields = { status, cause: task.latestRun?.cause };
  if (status !== 'ERROR') log[routineLevel(task)](fields, 'run ended');
  else if (!activation) log.error(fields, 'run failed');
  else
    log.warn({ ...fields, retry_at: new Date(activation.dueAt) }, 'run failed and will be retried');
}
