import { KeyedMutex } from '../../common/concurrency.ts';
import { MINUTE } from '../../common/time/duration.ts';
import type { TaskDirectory } from '../scheduler/task-kind.ts';
import { defineCollection, type Store } from '../store/store.ts';

/** The task that needs the backup. Its cluster need not be the one that was backed up. */
export interface PinHolder {
  clusterId: string;
  type: string;
  taskId: string;
}

const LONGEST_CHECK_MS = 30 * MINUTE;

const collection = defineCollection<PinHolder>('backup_pins');

/** Tags that no purge or delete may touch. A pin lasts until it is released or its task is deleted. */
export class Pins {
  readonly #store: Store;
  readonly #tasks: TaskDirectory;
  readonly #turns = new KeyedMutex();
  /** By task ID: until when the pins count of a task that is being checked, and so is not stored. */
  readonly #expected = new Map<string, number>();

  constructor(store: Store, tasks: TaskDirectory) {
    this.#store = store;
    this.#tasks = tasks;
  }

  /** Pin first and look the backup up afterwards: if it is found then, it stays. */
  pin(tag: string, holder: PinHolder): Promise<void> {
    return this.#turns.run(tag, () => this.#store.put(collection, tag, holder.taskId, holder));
  }

  /** The same for a task that is about to be added. */
  reserve(tag: string, holder: PinHolder): Promise<void> {
    const now = performance.now();
    for (const [taskId, until] of this.#expected) if (until < now) this.#expected.delete(taskId);
    this.#expected.set(holder.taskId, now + LONGEST_CHECK_MS);
    return this.pin(tag, holder);
  }

  release(tag: string, taskId: string): Promise<void> {
    return this.#store.delete(collection, tag, taskId);
  }

  async holderOf(tag: string): Promise<PinHolder | undefined> {
    for (const { value: holder } of await this.#store.list(collection, tag)) {
      const tasks = await this.#tasks.tasksOfType(holder.clusterId, holder.type);
      const task = tasks.find(({ id }) => id === holder.taskId);
      const isExpected = performance.now() < (this.#expected.get(holder.taskId) ?? 0);
      if (task ? !task.deleted : isExpected) return holder;
      await this.release(tag, holder.taskId);
    }
    return undefined;
  }

  /** Does `work` while nobody can pin the tag. If it is pinned already, gives the holder instead. */
  unlessPinned(tag: string, work: () => Promise<void>): Promise<PinHolder | undefined> {
    return this.#turns.run(tag, async () => {
      const holder = await this.holderOf(tag);
      if (!holder) await work();
      return holder;
    });
  }
}
