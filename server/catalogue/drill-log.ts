import { formatTable } from '../../common/tables/table-name.ts';
import type { DrillResult } from '../../openapi/manager-api/drill.ts';
import type { VerifiedTable } from '../../openapi/manager-api/restore.ts';
import type { TaskDirectory } from '../scheduler/task-kind.ts';
import { defineCollection, type Store } from '../store/store.ts';

export const DRILL_TYPE = 'drill';

const LATEST = 'latest';
const FAILED = 'failed/';

const results = defineCollection<DrillResult>('drill_results');
/** When a drill of the table last passed; null if it is known from a backup, and none has. */
const tableTimes = defineCollection<{ at: number | null }>('drill_tables');
/** By task ID: the tables in which its drills found a loss, until one verifies them. */
const losses = defineCollection<string[]>('drill_losses');

/** What drills have shown, by the cluster whose backups they restored. */
export class DrillLog {
  readonly #store: Store;
  readonly #tasks: TaskDirectory;

  constructor(store: Store, tasks: TaskDirectory) {
    this.#store = store;
    this.#tasks = tasks;
  }

  /** `known` are all the users' tables that the cluster's newest backups have. */
  async record(
    sourceId: string,
    result: DrillResult,
    { known, verified = [] }: { known?: readonly string[]; verified?: readonly VerifiedTable[] },
  ): Promise<void> {
    const store = this.#store;
    const times = await this.tableTimes(sourceId);
    const current = new Set(known ?? times.keys());
    const suspects = await this.#updateLosses(sourceId, result, current, verified);
    const passed = new Set(result.passed ? result.tables : []);
    for (const name of [...suspects.values()].flat()) passed.delete(name);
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
      if (suspects.has(value.task_id)) continue;
      if (value.task_id === result.task_id || value.tables.every((name) => passed.has(name)))
        await store.delete(results, sourceId, key);
    }
    await store.put(results, sourceId, LATEST, result);
    if (sourceId !== result.ran_on) await this.#forgetUnattributed(result);
  }

  /** A pass without strong samples of a table says nothing of an earlier loss in it. */
  async #updateLosses(
    sourceId: string,
    { task_id, passed, tables }: DrillResult,
    current: ReadonlySet<string>,
    verified: readonly VerifiedTable[],
  ): Promise<Map<string, string[]>> {
    const store = this.#store;
    const outcomes = new Map(verified.map((row) => [formatTable(row), row.result]));
    // An empty table has no outcome.
    const isCleared = (name: string): boolean =>
      passed && tables.includes(name) && (outcomes.get(name) ?? 'verified') === 'verified';
    const byTask = new Map(
      (await store.list(losses, sourceId)).map(({ key, value }) => [
        key,
        value.filter((name) => (key !== task_id || current.has(name)) && !isCleared(name)),
      ]),
    );
    const lost = tables.filter((name) => outcomes.get(name) === 'failed');
    byTask.set(task_id, [...new Set([...(byTask.get(task_id) ?? []), ...lost])]);
    for (const [taskId, names] of byTask) {
      if (names.length > 0) await store.put(losses, sourceId, taskId, names);
      else await store.delete(losses, sourceId, taskId);
    }
    return new Map([...byTask].filter(([, names]) => names.length > 0));
  }

  /** A run that failed before it knew whose backups they are counts against the cluster that ran it. */
  async #forgetUnattributed({ ran_on, task_id }: DrillResult): Promise<void> {
    await this.#store.delete(results, ran_on, FAILED + task_id);
    if ((await this.latest(ran_on))?.task_id === task_id)
      await this.#store.delete(results, ran_on, LATEST);
  }

  latest(sourceId: string): Promise<DrillResult | undefined> {
    return this.#store.get(results, sourceId, LATEST);
  }

  /** The latest, unless it leaves a failure unanswered whose task is still enabled. */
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
    await this.#store.clear(losses, sourceId);
  }
}
