import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';

export interface TaskSpec {
  module: string;
  type: string;
  kind: 'node' | 'cluster';
  keyspace: string;
  table: string;
  sequenceNumber?: number;
  progressUnits: string;
}

/** An entry of ScyllaDB's task manager. It starts at once, and ends with its `owner`. */
export class Task {
  readonly id = randomUUID();
  readonly startedAt = Date.now();
  readonly progress = { total: 0, completed: 0 };
  readonly signal: AbortSignal;
  /** Never rejects. */
  readonly finished: Promise<void>;
  state: 'running' | 'done' | 'failed' = 'running';
  error = '';
  endedAt = 0;
  /** Waits that timed out. Each stays on the node until the task ends. */
  abandonedWaits = 0;
  /** Whether a client has asked about it by its ID. */
  wasAskedAbout = false;
  readonly #abort = new AbortController();

  constructor(
    readonly spec: TaskSpec,
    owner: AbortSignal,
    work: (task: Task) => Promise<void>,
  ) {
    this.signal = this.#abort.signal;
    setMaxListeners(0, this.signal);
    this.finished = this.#run(owner, work);
  }

  abort(): void {
    this.#abort.abort(new Error('seastar::abort_requested_exception (abort requested)'));
  }

  async #run(owner: AbortSignal, work: (task: Task) => Promise<void>): Promise<void> {
    const abort = (): void => this.abort();
    owner.addEventListener('abort', abort);
    try {
      await work(this);
      this.state = 'done';
    } catch (error) {
      this.state = 'failed';
      this.error = ((this.signal.reason ?? error) as Error).message;
    }
    this.endedAt = Date.now();
    owner.removeEventListener('abort', abort);
  }
}

export class TaskTable {
  readonly #entries = new Map<string, { task: Task; keptSeconds: number }>();

  /** The task can be read for `keptSeconds` after its end. */
  add(task: Task, keptSeconds: number): Task {
    this.#entries.set(task.id, { task, keptSeconds });
    return task;
  }

  list(): Task[] {
    for (const [id, { task, keptSeconds }] of this.#entries) {
      if (task.state !== 'running' && Date.now() >= task.endedAt + keptSeconds * 1000) {
        this.#entries.delete(id);
      }
    }
    return Array.from(this.#entries.values(), ({ task }) => task);
  }

  remove(task: Task): void {
    this.#entries.delete(task.id);
  }
}
