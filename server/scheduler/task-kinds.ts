import { invalid } from '../../common/errors.ts';
import { withPlainKeys } from '../../openapi/manager-api/wire-values.ts';
import type { Admission, RawProperties, TaskKind, TaskSpec } from './task-kind.ts';
import type { Task } from './task.ts';

type TaskWork = Pick<Task, 'clusterId' | 'id' | 'type' | 'properties'>;

/** The kinds of task that this server can run. */
export class TaskKinds {
  readonly #byType = new Map<string, TaskKind>();

  register(...kinds: TaskKind[]): void {
    for (const kind of kinds) this.#byType.set(kind.type, kind);
  }

  of({ type }: { type: string }): TaskKind {
    const kind = this.#byType.get(type);
    if (!kind) throw invalid(`type: this server cannot run tasks of the type "${type}"`);
    return kind;
  }

  /** Throws `invalid` if the properties are not the kind's. */
  specOf(task: TaskWork): TaskSpec<unknown> {
    const properties = this.of(task).parse(plainProperties(task));
    return { clusterId: task.clusterId, taskId: task.id, properties };
  }

  async admit(task: Task, action: Admission['action']): Promise<void> {
    await this.#byType.get(task.type)?.admit?.({
      action,
      clusterId: task.clusterId,
      taskId: task.id,
      properties: plainProperties(task),
      schedule: task.schedule,
      hasSucceeded: task.lastSuccess !== undefined,
    });
  }

  async forgetCluster(clusterId: string): Promise<void> {
    for (const kind of this.#byType.values()) await kind.forgetCluster?.(clusterId);
  }

  conflict(a: TaskWork, b: TaskWork): boolean {
    return this.#objects(a, b) || this.#objects(b, a);
  }

  #objects(task: TaskWork, other: TaskWork): boolean {
    let spec: TaskSpec<unknown>;
    try {
      spec = this.specOf(task);
    } catch {
      // Its run fails at once with this error, and touches nothing.
      return false;
    }
    const { type } = other;
    return this.of(task).conflictsWith(spec.properties, {
      type,
      properties: plainProperties(other),
    });
  }
}

function plainProperties({ properties }: TaskWork): RawProperties {
  return withPlainKeys(properties) as RawProperties;
}
