import { v1ToV6, validate as isUuid } from 'uuid';
import { sumOf } from '../../common/sum.ts';
import { DAY } from '../../common/time/duration.ts';
import { defineCollection, type Store } from '../store/store.ts';
import { keyOf, type Run, type Task, type TaskRef } from './task.ts';

const runs = defineCollection<Run>('runs');
const progress = defineCollection<unknown>('run_progress');

const EXPIRY = { ttlMs: 180 * DAY };
const RUNS_KEPT = 1000;
const PRUNE_EVERY_RUNS = 50;
// The task's next run waits for a pruning, so a long history goes in parts.
const MOST_PRUNED = 250;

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
    const finished = sumOf(Object.values(task.runCounts), (count) => count);
    if (finished > RUNS_KEPT && finished % PRUNE_EVERY_RUNS === 0) await this.#prune(task);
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

  async #prune(task: TaskRef): Promise<void> {
    const partition = keyOf(task);
    const newest = await this.#store.list(runs, partition, { reverse: true, limit: RUNS_KEPT });
    const oldestKept = newest[RUNS_KEPT - 1]?.key;
    if (oldestKept === undefined) return;
    for (const { key, value } of await this.#store.list(runs, partition, { limit: MOST_PRUNED })) {
      if (key >= oldestKept) break;
      await this.#store.delete(progress, partition, value.id);
      await this.#store.delete(runs, partition, key);
    }
  }
}

/** Version 6 holds the same time as version 1, in an order that sorts. */
function runKey(runId: string): string {
  return v1ToV6(runId);
}
