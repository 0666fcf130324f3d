import { KeyedMutex } from '../../common/concurrency.ts';
import type { TaskDirectory } from '../scheduler/task-kind.ts';
import { defineCollection, type Store } from '../store/store.ts';

/** The task that needs the backup. Its cluster need not be the one that was backed up. */
export interface PinHolder {
  clusterId: string;
  type: string;
  taskId: string;
}

const collection = defineCollection<PinHolder>('backup_pins');

/** Tags that no purge or delete may touch. A pin lasts until it is released or its task is deleted. */
export class Pins {
  readonly #store: Store;
  readonly #tasks: TaskDirectory;
  readonly #turns = new KeyedMutex();

  constructor(store: Store, tasks: TaskDirectory) {
    this.#store = store;
    this.#tasks = tasks;
  }

  /** Pin first and look the backup up afterwards: if it is found then, it stays. */
  pin(tag: string, holder: PinHolder): Promise<void> {
    return this.#turns.run(tag, () => this.#store.put(collection, tag, holder.taskId, holder));
  }

  release(tag: string, taskId: string): Promise<void> {
    return this.#store.delete(collection, tag, taskId);
  }

  async holderOf(tag: string): Promise<PinHolder | undefined> {
    for (const { value: holder } of await this.#store.list(collection, tag)) {
      const tasks = await this.#tasks.tasksOfType(holder.clusterId, holder.type);
      if (tasks.some(({ id, deleted }) => id === holder.taskId && !deleted)) return holder;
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
