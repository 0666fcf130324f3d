import { z } from 'zod';
import { notFound, unavailable } from '../../../common/errors.ts';
import { groupBy } from '../../../common/group-by.ts';
import type { TableName } from '../../../common/tables/table-name.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { Keyspace } from '../../../openapi/node-api/node.ts';
import { JmxRefusal, read, search, type Jolokia } from './jolokia.ts';
import { requireStarted } from './local-node.ts';
import {
  ALL_TABLES,
  isPossibleTable,
  noSuchTable,
  propertyOf,
  STORAGE_PROXY,
  STORAGE_SERVICE,
} from './mbeans.ts';

const AGREEMENT_LIMIT_MS = 2 * MINUTE;
const names = z.array(z.string());

export async function readKeyspaces(jolokia: Jolokia): Promise<Keyspace[]> {
  // A node that is starting has opened only some of its tables.
  await requireStarted(jolokia);
  // In this order, so that a keyspace made meanwhile is left out rather than taken for a local one.
  const [all = [], replicated = [], tables = []] = await jolokia.askAll(
    [
      read(STORAGE_SERVICE, 'Keyspaces'),
      read(STORAGE_SERVICE, 'NonLocalStrategyKeyspaces'),
      search(ALL_TABLES),
    ],
    names,
  );
  const tablesOf = groupBy(tables, (mbean) => propertyOf(mbean, 'keyspace'));
  return all.sort().map((name) => ({
    name,
    replication: replicated.includes(name) ? 'vnodes' : 'local',
    tables: (tablesOf.get(name) ?? []).map((mbean) => propertyOf(mbean, 'table')).sort(),
  }));
}

/** Cassandra reports an unknown name in many ways, a bare `NullPointerException` among them. */
export async function namingWhatIsMissing<Result>(
  jolokia: Jolokia,
  { keyspace, tables = [] }: { keyspace: string; tables?: string[] },
  work: Promise<Result>,
): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof JmxRefusal) await requireTables(jolokia, keyspace, tables);
    throw error;
  }
}

export async function requireTables(
  jolokia: Jolokia,
  keyspace: string,
  tables: string[],
): Promise<void> {
  const known = (await readKeyspaces(jolokia)).find(({ name }) => name === keyspace);
  if (!known) throw notFound(`keyspace ${keyspace} does not exist`);
  const table = tables.find((name) => !known.tables.includes(name));
  if (table !== undefined) throw noSuchTable({ keyspace, table });
}

/** A load can pass through a replica's write path, but never through a coordinator's. */
export async function readWriteCounts(jolokia: Jolokia, tables: TableName[]): Promise<number[]> {
  const plain = await readTableCounts(jolokia, 'CoordinatorWriteLatency', tables);
  const conditional = await readTableCounts(jolokia, 'CasCommitLatency', tables);
  return plain.map((count, at) => count + (conditional[at] ?? 0));
}

export async function readTableCounts(
  jolokia: Jolokia,
  metric: string,
  tables: TableName[],
): Promise<number[]> {
  await requireStarted(jolokia);
  const possible = tables.filter(isPossibleTable);
  const counts = await jolokia.askAll(
    possible.map(({ keyspace, table }) =>
      read(
        `org.apache.cassandra.metrics:type=Table,keyspace=${keyspace},scope=${table},name=${metric}`,
        'Count',
      ),
    ),
    z.number(),
    0,
  );
  const countOf = new Map(possible.map((table, index) => [table, counts[index]]));
  return tables.map((table) => countOf.get(table) ?? 0);
}

/** There is no barrier to ask for, so this waits until all live nodes have one schema. */
export async function awaitSchemaAgreement(jolokia: Jolokia): Promise<void> {
  const deadline = performance.now() + AGREEMENT_LIMIT_MS;
  for (let pauseMs = 20; ; pauseMs = Math.min(pauseMs * 1.5, 500)) {
    const { UNREACHABLE: _down, ...versions } = await jolokia.ask(
      read(STORAGE_PROXY, 'SchemaVersions'),
      z.record(z.string(), names),
    );
    const groups = Object.values(versions);
    if (groups.length === 1) return;
    if (performance.now() > deadline) {
      throw unavailable(
        `the nodes disagree about the schema (${groups.map((nodes) => nodes.join(', ')).join(' against ')}); see "nodetool describecluster"`,
      );
    }
    await systemClock.sleep(pauseMs);
  }
}
