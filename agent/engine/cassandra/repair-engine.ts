import { z } from 'zod';
import { failed, invalid, unavailable } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { RangeRepairRequest, RepairEngine, RunningRepair } from '../repair-engine.ts';
import { exec, read, search, type Jolokia } from './jolokia.ts';
import { namingWhatIsMissing, requireTables } from './keyspaces.ts';
import { readStartTime } from './local-node.ts';
import { propertyOf, REPAIR_SERVICE, STORAGE_SERVICE } from './mbeans.ts';

const FIRST_POLL_MS = 20;
const SLOWEST_POLL_MS = SECOND;
// Cassandra's messages repeat every range of the job.
const LIST_OF_RANGES = / (?:for range )?\[(?:\(-?\d+,-?\d+\](?:, )?)+\]/g;

/** Null until the job has begun. */
const repairStatus = z
  .tuple([z.enum(['IN_PROGRESS', 'COMPLETED', 'FAILED'])], z.string())
  .nullable();

export function createCassandraRepairs(jolokia: Jolokia): RepairEngine {
  return {
    throttlesRanges: false,
    repairRanges: (request) => startRepair(jolokia, request),
    activeRepairs: async () => (await listLedRepairs(jolokia)).length,
    schemaVersion: () => jolokia.ask(read(STORAGE_SERVICE, 'SchemaVersion'), z.string()),
  };
}

async function startRepair(jolokia: Jolokia, request: RangeRepairRequest): Promise<RunningRepair> {
  const { keyspace, table, ranges, addresses } = request;
  // Given no ranges, Cassandra would repair all that the node holds.
  if (ranges.length === 0) throw invalid('a repair on Cassandra needs token ranges');
  const startTime = await readStartTime(jolokia);
  const options = {
    columnFamilies: table,
    ranges: ranges.map(({ start, end }) => `${start}:${end}`).join(),
    hosts: addresses?.join(),
    incremental: 'false',
    parallelism: 'parallel',
  };
  const id = await namingWhatIsMissing(
    jolokia,
    { keyspace },
    jolokia.ask(exec(STORAGE_SERVICE, 'repairAsync', keyspace, options), z.int()),
  );
  if (id === 0) throw invalid(`keyspace ${keyspace} has one replica, so it cannot be repaired`);

  // Numbers start again at 1 after a restart, so ours may then be somebody else's.
  const hasRestarted = async (): Promise<boolean> => (await readStartTime(jolokia)) !== startTime;

  async function awaitOutcome(): Promise<void> {
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(pauseMs * 1.3, SLOWEST_POLL_MS)) {
      await systemClock.sleep(pauseMs);
      const status = await jolokia.ask(
        exec(STORAGE_SERVICE, 'getParentRepairStatus', id),
        repairStatus,
      );
      if (await hasRestarted()) throw unavailable(`Cassandra restarted during its repair ${id}`);
      if (status?.[0] === 'COMPLETED') return;
      if (status?.[0] === 'FAILED') {
        await requireTables(jolokia, keyspace, [table]);
        const cause = status[1]?.replaceAll(LIST_OF_RANGES, '') ?? 'its log has the cause';
        throw failed(`Cassandra's repair ${id} failed: ${cause}`);
      }
    }
  }

  return {
    finished: awaitOutcome(),
    abort: async () => (await hasRestarted()) || abortIfAlone(jolokia, id),
  };
}

/** Each repair that the node leads has a thread pool that is named after its number. */
async function listLedRepairs(jolokia: Jolokia): Promise<number[]> {
  const pools = await jolokia.ask(
    search('org.apache.cassandra.internal:type=Repair#*'),
    z.array(z.string()),
  );
  return pools.map((pool) => Number(propertyOf(pool, 'type').slice('Repair#'.length)));
}

/** The only abort ends every repair that the node leads or takes part in. */
async function abortIfAlone(jolokia: Jolokia, id: number): Promise<boolean> {
  const led = await listLedRepairs(jolokia);
  // Ours has ended or is yet to begin, in which case the caller asks again.
  if (!led.includes(id)) return true;
  const involved = await jolokia.ask(exec(REPAIR_SERVICE, 'parentRepairSessionsCount'), z.int());
  if (led.length > 1 || involved > 1) return false;
  await jolokia.run(exec(STORAGE_SERVICE, 'forceTerminateAllRepairSessions'));
  return true;
}
