import { RESUME_TASK_ID, type TaskType } from '../../../openapi/manager-api/wire-constants.ts';
import type { Task } from '../../scheduler/task.ts';
import { defineCollection, type Store } from '../../store/store.ts';

export interface Suspension {
  allowedType?: TaskType;
}

const suspensions = defineCollection<Suspension>('suspensions');
const ALL = 'all';

export function appliesTo({ allowedType }: Suspension, { type, id }: Task): boolean {
  return type !== allowedType && type !== 'healthcheck' && id !== RESUME_TASK_ID;
}

/** Which clusters are suspended, held in memory and written through to the store. */
export class Suspensions {
  readonly #store: Store;
  readonly #byCluster = new Map<string, Suspension>();

  constructor(store: Store) {
    this.#store = store;
  }

  async load(): Promise<void> {
    for (const { key, value } of await this.#store.list(suspensions, ALL))
      this.#byCluster.set(key, value);
  }

  of(clusterId: string): Suspension | undefined {
    return this.#byCluster.get(clusterId);
  }

  holds(task: Task): boolean {
    const suspension = this.of(task.clusterId);
    return suspension !== undefined && appliesTo(suspension, task);
  }

  async set(clusterId: string, suspension: Suspension): Promise<void> {
    await this.#store.put(suspensions, ALL, clusterId, suspension);
    this.#byCluster.set(clusterId, suspension);
  }

  async lift(clusterId: string): Promise<void> {
    await this.#store.delete(suspensions, ALL, clusterId);
    this.#byCluster.delete(clusterId);
  }
}
