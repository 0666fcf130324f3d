import { v1ToV6, validate as isUuid } from 'uuid';
import { DAY } from '../../common/time/duration.ts';
import { defineCollection, type Store } from '../store/store.ts';
import { keyOf, type Run, type Task, type TaskRef } from './task.ts';

const runs = defineCollection<Run>('runs');
const progress = defineCollection<unknown>('run_progress');

const EXPIRY = { ttlMs: 180 * DAY };

/** Runs and their progress. A task's latest run is in the task's own record until the next begins. */
export class RunHistory {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  async archive(task: Task, run: Run): Promise<void> {
    // A check that succeeds every minute would bury its failures.
    if (task.type === 'healthcheck' && run.status === 'DONE') return;
    await this.#store.put(runs, keyOf(task), runKey(run.id), run, EXPIRY);
  }

  /** Newest first. */
  async list(task: Task, limit?: number): Promise<Run[]> {
    const { latestRun } = task;
    if (!latestRun) return [];
    const records = await this.#store.list(runs, keyOf(task), { reverse: true, limit });
    const earlier = records.map(({ value }) => value).filter(({ id }) => id !== latestRun.id);
    return [latestRun, ...earlier].slice(0, limit);
  }

  async find(task: Task, runId: string): Promise<Run | undefined> {
    if (task.latestRun?.id === runId) return task.latestRun;
    return isUuid(runId) ? this.#store.get(runs, keyOf(task), runKey(runId)) : undefined;
  }

  saveProgress(task: TaskRef, runId: string, value: unknown): Promise<void> {
    return this.#store.put(progress, keyOf(task), runId, value, EXPIRY);
  }

  progress(task: TaskRef, runId: string): Promise<unknown> {
    return this.#store.get(progress, keyOf(task), runId);
  }

  async clear(task: TaskRef): Promise<void> {
    await Promise.all(
      [runs, progress].map((part) => this.#store.clear<unknown>(part, keyOf(task))),
    );
  }
}

/** Version 6 holds the same time as version 1, in an order that sorts. */
function runKey(runId: string): string {
  return v1ToV6(runId);
}
