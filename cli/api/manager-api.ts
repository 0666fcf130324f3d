import { failed } from '../../common/errors.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { AuditEntry, TrustedAgent } from '../../openapi/manager-api/access.ts';
import type { ClusterReply, ClusterRequest } from '../../openapi/manager-api/cluster.ts';
import type { ImportRequest } from '../../openapi/manager-api/import.ts';
import type { ProtectionReport } from '../../openapi/manager-api/report.ts';
import type { RunProgressReply, RunReply } from '../../openapi/manager-api/run.ts';
import type { NodeStatus } from '../../openapi/manager-api/status.ts';
import type { SuspendDetails } from '../../openapi/manager-api/suspend.ts';
import type { TaskListItem, TaskReply, TaskRequest } from '../../openapi/manager-api/task.ts';
import type { TaskType } from '../../openapi/manager-api/wire-constants.ts';
import type { Connection, Query, Reply, Request } from './connection.ts';

export interface TaskKey {
  type: TaskType;
  id: string;
}

// For calls that the server answers from its own state, without asking any node.
const QUICK_CALL_MS = 60 * SECOND;

/** The server's routes. Replies are trusted to have the shapes that the API describes. */
export class ManagerApi {
  readonly #send: Connection;

  constructor(send: Connection) {
    this.#send = send;
  }

  async version(): Promise<string> {
    const { body } = await this.#send({
      method: 'GET',
      path: '/version',
      timeoutMs: QUICK_CALL_MS,
    });
    return (body as { version: string }).version;
  }

  async clusters(): Promise<ClusterReply[]> {
    const reply = await this.#send({ method: 'GET', path: '/clusters', timeoutMs: QUICK_CALL_MS });
    return (reply.body as ClusterReply[] | null) ?? [];
  }

  async addCluster(body: ClusterRequest): Promise<string> {
    return createdId(await this.#send({ method: 'POST', path: '/clusters', body }));
  }

  async importCluster(body: ImportRequest): Promise<void> {
    await this.#send({ method: 'POST', path: '/clusters/import', body });
  }

  async report(cluster: string | undefined): Promise<ProtectionReport> {
    const reply = await this.#send({ method: 'GET', path: '/report', query: { cluster } });
    return reply.body as ProtectionReport;
  }

  async audit(query: Query): Promise<AuditEntry[]> {
    return (await this.#send({ method: 'GET', path: '/audit', query })).body as AuditEntry[];
  }

  cluster(nameOrId: string): ClusterApi {
    return new ClusterApi(nameOrId, this.#send);
  }
}

/** The routes under one cluster. */
export class ClusterApi {
  /** The name or ID by which the user knows the cluster. */
  readonly name: string;
  readonly #send: Connection;

  constructor(name: string, send: Connection) {
    this.name = name;
    this.#send = (request) =>
      send({ ...request, path: `/cluster/${encodeURIComponent(name)}${request.path}` });
  }

  /** For the routes that belong to one kind of task, which their commands name themselves. */
  async call<Body = null>(method: Request['method'], path: string, query?: Query): Promise<Body> {
    return (await this.#send({ method, path, query })).body as Body;
  }

  read(): Promise<ClusterReply> {
    return this.#lookUp('');
  }

  async update(body: ClusterRequest): Promise<void> {
    await this.#send({ method: 'PUT', path: '', body });
  }

  async trustAgents(fingerprints: readonly string[]): Promise<TrustedAgent[]> {
    const { body } = await this.#send({ method: 'POST', path: '/trust', body: { fingerprints } });
    return body as TrustedAgent[];
  }

  async status(): Promise<NodeStatus[]> {
    return (await this.call<NodeStatus[] | null>('GET', '/status')) ?? [];
  }

  suspension(): Promise<SuspendDetails> {
    return this.#lookUp('/suspended/details');
  }

  async setSuspended(suspended: boolean, query: Query): Promise<void> {
    await this.#send({ method: 'PUT', path: '/suspended', query, body: suspended });
  }

  async tasks(query: Query): Promise<TaskListItem[]> {
    return (await this.#lookUp<TaskListItem[] | null>('/tasks', query)) ?? [];
  }

  /** The task with what the scheduler plans for it, or nothing if it does not exist. */
  async scheduledTask({ type, id }: TaskKey): Promise<TaskListItem | undefined> {
    return (await this.tasks({ all: true, type, task_id: id }))[0];
  }

  task(key: TaskKey): Promise<TaskReply> {
    return this.#lookUp(taskPath(key));
  }

  async createTask(body: TaskRequest): Promise<string> {
    return createdId(await this.#send({ method: 'POST', path: '/tasks', body }));
  }

  async updateTask(key: TaskKey, body: TaskRequest): Promise<void> {
    await this.#send({ method: 'PUT', path: taskPath(key), body });
  }

  async deleteTask(key: TaskKey): Promise<void> {
    await this.call('DELETE', taskPath(key));
  }

  async startTask(key: TaskKey, resume: boolean): Promise<void> {
    await this.call('PUT', `${taskPath(key)}/start`, { continue: resume });
  }

  async stopTask(key: TaskKey, disable: boolean): Promise<void> {
    await this.call('PUT', `${taskPath(key)}/stop`, { disable });
  }

  async history(key: TaskKey, limit: number): Promise<RunReply[]> {
    return (await this.#lookUp<RunReply[] | null>(`${taskPath(key)}/history`, { limit })) ?? [];
  }

  /** `run` is a run ID, `latest` or `~N`. */
  progress(key: TaskKey, run: string): Promise<RunProgressReply> {
    return this.#lookUp(`${taskPath(key)}/${encodeURIComponent(run)}`);
  }

  /** What the task would do. The server checks it as it would on creation. */
  async target<Target>(type: TaskType, task: TaskRequest): Promise<Target> {
    const path = `/tasks/${type}/target`;
    return (await this.#send({ method: 'GET', path, body: { ...task, type } })).body as Target;
  }

  async #lookUp<Body>(path: string, query?: Query): Promise<Body> {
    const { body } = await this.#send({ method: 'GET', path, query, timeoutMs: QUICK_CALL_MS });
    return body as Body;
  }
}

function taskPath({ type, id }: TaskKey): string {
  return `/task/${type}/${encodeURIComponent(id)}`;
}

function createdId({ headers }: Reply): string {
  const id = headers.location?.split('/').at(-1);
  if (!id) throw failed('the server did not say what it created: the Location header is missing');
  return id;
}
