import { NIL } from 'uuid';
import type { Task } from '../tasks.ts';
import { badRequest, HttpError, type Call, type Route } from './route.ts';

export const taskRoutes: Route[] = [
  { route: 'GET /task_manager/list_modules', handle: modulesOf },
  {
    route: 'GET /task_manager/list_module_tasks/{module}',
    optional: ['keyspace', 'table', 'internal'],
    handle(call) {
      const { module = '', keyspace, table } = call.parameters;
      if (!modulesOf(call).includes(module)) throw badRequest(`module ${module} not found`);
      return call
        .shuffled(tasksOf(call).filter(({ spec }) => spec.module === module))
        .filter(({ spec }) => spec.keyspace === (keyspace ?? spec.keyspace))
        .filter(({ spec }) => spec.table === (table ?? spec.table))
        .map((task) => ({ task_id: task.id, ...summaryOf(call, task) }));
    },
  },
  {
    route: 'GET /task_manager/task_status/{task_id}',
    handle(call) {
      const task = taskOf(call);
      const { kind, keyspace, table } = task.spec;
      const isOrphan = kind === 'cluster' && !call.state.findTable(keyspace, table);
      // The request of a dropped table keeps the state that a blank status has.
      const blank = isOrphan ? { state: 'created', keyspace: '', table: '' } : {};
      return { ...readStatus(call, task), ...blank };
    },
  },
  {
    route: 'GET /task_manager/wait_task/{task_id}',
    later: { timeout: '6.2' },
    async handle(call) {
      const task = taskOf(call);
      await waitFor(task, call.integer('timeout'));
      if (task.state === 'running') {
        if (++task.abandonedWaits === 2) call.violation('piles up waiters on one task');
        throw new HttpError(408, 'Timed out waiting for the task');
      }
      // The wait for a tablet repair sees only that the request is gone, not why.
      const outcome = task.spec.kind === 'cluster' ? { state: 'done', error: '' } : {};
      return { ...readStatus(call, task), ...outcome };
    },
  },
  { route: 'POST /task_manager/abort_task/{task_id}', handle: (call) => taskOf(call).abort() },
  ...ttlRoutes('ttl', 'taskTtl', { read: '6.2', write: '5.4' }),
  ...ttlRoutes('user_ttl', 'userTaskTtl', { read: '2025.1', write: '2025.1' }),
];

/** Returns when the task has ended or the time is up. */
export async function waitFor(task: Task, seconds: number | undefined): Promise<void> {
  if (seconds === undefined) return task.finished;
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise((resolve) => (timer = setTimeout(resolve, seconds * 1000)));
  await Promise.race([task.finished, timeUp]);
  clearTimeout(timer);
}

function ttlRoutes(
  name: string,
  setting: 'taskTtl' | 'userTaskTtl',
  since: { read: string; write: string },
): Route[] {
  return [
    {
      route: `GET /task_manager/${name}`,
      since: since.read,
      handle: ({ node }) => node.memory[setting].value,
    },
    {
      route: `POST /task_manager/${name}`,
      since: since.write,
      required: [name],
      handle(call) {
        const previous = call.node.memory[setting].value;
        call.node.memory[setting].set(call.integer(name) ?? previous);
        return previous;
      },
    },
  ];
}

function modulesOf({ node }: Call): string[] {
  const newer = node.release.has('2025.1') ? ['snapshot', 'sstables_loader', 'tablets'] : [];
  return ['repair', 'compaction', ...newer];
}

function tasksOf({ state, node }: Call): Task[] {
  return [...node.memory.tasks.list(), ...state.clusterTasks.list()];
}

function taskOf(call: Call): Task {
  const id = call.text('task_id');
  const task = tasksOf(call).find((each) => each.id === id);
  if (!task) throw badRequest(`task with id ${id} not found`);
  task.wasAskedAbout = true;
  return task;
}

function summaryOf({ node }: Call, { spec, state }: Task): object {
  return {
    state,
    type: spec.type,
    kind: node.release.has('6.2') ? spec.kind : undefined,
    scope: spec.table === '' ? 'keyspace' : 'table',
    keyspace: spec.keyspace,
    table: spec.table,
    entity: '',
    sequence_number: spec.sequenceNumber ?? 0,
  };
}

function readStatus(call: Call, task: Task): object {
  const { release, memory } = call.node;
  if (task.state !== 'running' && !release.has('2025.1')) memory.tasks.remove(task);
  const time = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+/, '');
  const hasProgress = task.spec.kind === 'node' || release.has('2025.4.3');
  return {
    id: task.id,
    ...summaryOf(call, task),
    is_abortable: true,
    start_time: time(task.startedAt),
    end_time: time(task.endedAt),
    error: task.error,
    parent_id: NIL,
    shard: 0,
    progress_units: hasProgress ? task.spec.progressUnits : '',
    progress_total: hasProgress ? task.progress.total : 0,
    progress_completed: hasProgress ? task.progress.completed : 0,
  };
}
