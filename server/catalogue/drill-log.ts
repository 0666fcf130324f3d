import type { DrillResult } from '../../openapi/manager-api/drill.ts';
import type { TaskDirectory } from '../scheduler/task-kind.ts';
import { defineCollection, type Store } from '../store/store.ts';

export const DRILL_TYPE = 'drill';

const LATEST = 'latest';
const FAILED = 'failed/';

const results = defineCollection<DrillResult>('drill_results');
/** When a drill of the table last passed; null if it is known from a backup, and none has. */
const tableTimes = defineCollection<{ at: number | null }>('drill_tables');

/** What drills have shown, by the cluster whose backups they restored. */
export class DrillLog {
  readonly #store: Store;
  readonly #tasks: TaskDirectory;

  constructor(store: Store, tasks: TaskDirectory) {
    this.#store = store;
    this.#tasks = tasks;
  }

  /** `known` are all the users' tables that the cluster's newest backups have. */
  async record(sourceId: string, result: DrillResult, known?: readonly string[]): Promise<void> {
    const store = this.#store;
    const times = await this.tableTimes(sourceId);
    const [current, passed] = [
      new Set(known ?? times.keys()),
      new Set(result.passed ? result.tables : []),
    ];
    for (const [name, at] of times)
      if (at === null && !current.has(name)) await store.delete(tableTimes, sourceId, name);
    for (const name of current)
      if (!times.has(name) && !passed.has(name))
        await store.put(tableTimes, sourceId, name, { at: null });
    for (const name of passed)
      await store.put(tableTimes, sourceId, name, { at: Date.parse(result.ended_at) });

    if (!result.passed) await store.put(results, sourceId, FAILED + result.task_id, result);
    for (const { key, value } of result.passed
      ? await store.list(results, sourceId, { prefix: FAILED })
      : []) {
      if (value.task_id === result.task_id || value.tables.every((name) => passed.has(name)))
        await store.delete(results, sourceId, key);
    }
    await store.put(results, sourceId, LATEST, result);
  }

  latest(sourceId: string): Promise<DrillResult | undefined> {
    return this.#store.get(results, sourceId, LATEST);
  }

  /** The latest, unless a drill of other tables has failed, and its task is still enabled. */
  async standing(sourceId: string): Promise<DrillResult | undefined> {
    const latest = await this.latest(sourceId);
    if (!latest?.passed) return latest;
    for (const { value } of await this.#store.list(results, sourceId, { prefix: FAILED })) {
      const tasks = await this.#tasks.tasksOfType(value.ran_on, DRILL_TYPE);
      if (tasks.some(({ id, enabled }) => id === value.task_id && enabled)) return value;
    }
    return latest;
  }

  /** By `keyspace.table`. */
  async tableTimes(sourceId: string): Promise<Map<string, number | null>> {
    return new Map(
      (await this.#store.list(tableTimes, sourceId)).map(({ key, value }) => [key, value.at]),
    );
  }

  /** Of the tables that the last drill saw in the backups. */
  async undrilled(sourceId: string): Promise<string[]> {
    return [...(await this.tableTimes(sourceId))].flatMap(([name, at]) =>
      at === null ? name : [],
    );
  }

  async forget(sourceId: string): Promise<void> {
    await this.#store.clear(results, sourceId);
    await this.#store.clear(tableTimes, sourceId);
  }
}
