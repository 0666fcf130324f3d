import { KeyedMutex } from '../../common/concurrency.ts';
import { notFound } from '../../common/errors.ts';
import { withPlainKeys } from '../../openapi/manager-api/wire-values.ts';
import { defineCollection, type Store } from '../store/store.ts';
import { checkpointsOf } from './checkpoints.ts';
import type { RunHistory } from './run-history.ts';
import type { RawProperties, TaskDirectory } from './task-kind.ts';
import { keyOf, type Task, type TaskRef } from './task.ts';

const tasks = defineCollection<Task>('tasks');

/**
 * Every task, held in memory and written through to the store. Records are never changed in place,
 * and a change shows only once it is durable.
 */
export class TaskRecords implements TaskDirectory {
  readonly #store: Store;
  readonly #history: RunHistory;
  readonly #byCluster = new Map<string, Map<string, Task>>();
  readonly #writes = new KeyedMutex();
  readonly #listeners: ((task: Task) => void)[] = [];

  constructor(store: Store, history: RunHistory) {
    this.#store = store;
    this.#history = history;
  }

  async load(clusterIds: readonly string[]): Promise<void> {
    for (const clusterId of clusterIds) {
      for (const { value } of await this.#store.list(tasks, clusterId)) this.#remember(value);
    }
  }

  onChange(listener: (task: Task) => void): void {
    this.#listeners.push(listener);
  }

  /** Deleted ones too. */
  get({ clusterId, id }: TaskRef): Task | undefined {
    return this.#byCluster.get(clusterId)?.get(id);
  }

  /** Deleted ones too. */
  *all(): Iterable<Task> {
    for (const ofCluster of this.#byCluster.values()) yield* ofCluster.values();
  }

  clusterIds(): Iterable<string> {
    return this.#byCluster.keys();
  }

  ofCluster(clusterId: string, { withDeleted = false } = {}): Task[] {
    const all = [...(this.#byCluster.get(clusterId)?.values() ?? [])];
    return withDeleted ? all : all.filter((task) => !task.deleted);
  }

  async tasksOfType(clusterId: string, type: string): ReturnType<TaskDirectory['tasksOfType']> {
    return this.ofCluster(clusterId, { withDeleted: true })
      .filter((task) => task.type === type)
      .map(({ id, name, enabled, deleted = false, properties, schedule }) => ({
        id,
        name,
        enabled,
        deleted,
        schedule,
        properties: withPlainKeys(properties) as RawProperties,
      }));
  }

  /** Changes of one task apply in the order asked. One that returns its input writes nothing. */
  update(ref: TaskRef, change: (task: Task) => Task): Promise<Task> {
    return this.upsert(ref, (task) => {
      if (!task) throw notFound(`task ${ref.id} not found`);
      return change(task);
    });
  }

  upsert(ref: TaskRef, change: (task: Task | undefined) => Task): Promise<Task> {
    return this.#writes.run(keyOf(ref), async () => {
      const before = this.get(ref);
      const after = change(before);
      if (after === before) return after;
      if (before?.latestRun && before.latestRun.id !== after.latestRun?.id) {
        await this.#history.archive(before, before.latestRun);
      }
      await this.#store.put(tasks, ref.clusterId, ref.id, after);
      this.#remember(after);
      for (const listener of this.#listeners) listener(after);
      return after;
    });
  }

  /** Waits for the changes to the cluster's tasks that have been asked for so far. */
  async flush(clusterId: string): Promise<void> {
    await Promise.all(
      this.ofCluster(clusterId).map((task) => this.#writes.run(keyOf(task), async () => {})),
    );
  }

  /** Leaves no trace of the cluster's tasks. */
  async forget(clusterId: string): Promise<void> {
    await Promise.all(
      this.ofCluster(clusterId, { withDeleted: true }).map((task) =>
        this.#writes.run(keyOf(task), async () => {
          await Promise.all([this.#history.clear(task), checkpointsOf(this.#store, task).clear()]);
          await this.#store.delete(tasks, clusterId, task.id);
          this.#byCluster.get(clusterId)?.delete(task.id);
        }),
      ),
    );
    this.#byCluster.delete(clusterId);
  }

  #remember(task: Task): void {
    const ofCluster = this.#byCluster.get(task.clusterId) ?? new Map<string, Task>();
    this.#byCluster.set(task.clusterId, ofCluster.set(task.id, task));
  }
}
