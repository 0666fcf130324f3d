import { z } from 'zod';
import { failed, unavailable } from '../../../common/errors.ts';
import type { RangeRepairRequest, RunningRepair } from '../repair-engine.ts';
import type { Release } from './release.ts';
import { isRefusal, route, ScyllaRefusal, type ScyllaRest } from './rest.ts';

const LONG_POLL_SECONDS = 10;

const repairTasks = z.array(
  z.object({
    task_id: z.string(),
    type: z.string(),
    state: z.string(),
    keyspace: z.string(),
    sequence_number: z.number(),
  }),
);

function listActiveRepairs(rest: ScyllaRest): Promise<number[]> {
  return rest.get('/storage_service/active_repair', z.array(z.number()));
}

function listRepairTasks(rest: ScyllaRest): Promise<z.output<typeof repairTasks>> {
  return rest.get('/task_manager/list_module_tasks/repair', repairTasks);
}

/** The node lists each tablet that it is repairing as active too, and may do so of its own accord. */
export async function countRangeRepairs(rest: ScyllaRest, release: Release): Promise<number> {
  const active = await listActiveRepairs(rest);
  if (active.length === 0 || !release.has('tabletRepair')) return active.length;
  const onTablets = await rest.get('/storage_service/keyspaces', z.array(z.string()), {
    query: { replication: 'tablets' },
  });
  const ofRanges = (await listRepairTasks(rest)).filter(
    ({ keyspace }) => !onTablets.includes(keyspace),
  );
  return active.filter((id) => ofRanges.some((task) => task.sequence_number === id)).length;
}

export async function startRangeRepair(
  rest: ScyllaRest,
  { keyspace, table, ranges, wholeTable, addresses, rangesInParallel }: RangeRepairRequest,
): Promise<RunningRepair> {
  const hasRestarted = await watchForRestart(rest);
  const scope = wholeTable
    ? { small_table_optimization: true }
    : {
        ranges: ranges.map(({ start, end }) => `${start}:${end}`),
        ranges_parallelism: rangesInParallel,
      };
  const id = await rest.request('POST', route`/storage_service/repair_async/${keyspace}`, z.int(), {
    query: { columnFamilies: table, hosts: addresses, ...scope },
  });

  // Numbers start again after a restart, and one that the node does not remember reads as a success.
  async function awaitOutcome(): Promise<void> {
    const restarted = (): Error => unavailable(`ScyllaDB restarted during its repair ${id}`);
    for (;;) {
      const status = await rest
        .get('/storage_service/repair_status', z.enum(['RUNNING', 'SUCCESSFUL', 'FAILED']), {
          query: { id, timeout: LONG_POLL_SECONDS },
        })
        .catch((error: unknown) => {
          throw isRefusal(error, /unknown repair id/) ? restarted() : error;
        });
      if (await hasRestarted()) throw restarted();
      if (status === 'SUCCESSFUL') return;
      if (status === 'FAILED')
        throw failed(`ScyllaDB's repair ${id} failed; its log has the cause`);
    }
  }

  return {
    finished: awaitOutcome(),
    abort: async () => (await hasRestarted()) || abortRepair(rest, keyspace, id),
  };
}

async function abortRepair(rest: ScyllaRest, keyspace: string, id: number): Promise<boolean> {
  const tasks = await listRepairTasks(rest);
  const own = tasks.find(
    (task) => task.type === 'repair' && task.keyspace === keyspace && task.sequence_number === id,
  );
  if (own) {
    if (own.state === 'done' || own.state === 'failed') return true;
    try {
      await rest.send('POST', route`/task_manager/abort_task/${own.task_id}`);
      return true;
    } catch (error) {
      if (!(error instanceof ScyllaRefusal)) throw error;
    }
  }
  // The only other way ends every repair that the node leads.
  const active = await listActiveRepairs(rest);
  if (!active.includes(id)) return true;
  if (active.length > 1) return false;
  await rest.send('POST', '/storage_service/force_terminate_repair');
  return true;
}

/** The generation rises at each start, and unlike the uptime it is the same on every shard. */
async function watchForRestart(rest: ScyllaRest): Promise<() => Promise<boolean>> {
  const read = (): Promise<number> => rest.get('/storage_service/generation_number', z.number());
  const generation = await read();
  return async () => (await read()) !== generation;
}
