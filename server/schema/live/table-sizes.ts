import { mapSettled } from '../../../common/concurrency.ts';
import { quoteTable, type TableName } from '../../../common/tables/table-name.ts';
import { measureTables } from '../../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { LiveNode } from '../../cluster/topology.ts';

const NODES_AT_ONCE = 16;

/** Each table's bytes on disk, summed over the nodes. */
export async function measureOnNodes(
  nodes: readonly LiveNode[],
  chosen: readonly TableName[],
  signal?: AbortSignal,
): Promise<number[]> {
  const tables = chosen.map(({ keyspace, table }) => ({ keyspace, table }));
  const totals = tables.map(() => 0);
  await mapSettled(
    nodes,
    async ({ agent }) => {
      const sizes = await agent.call(measureTables, { tables }, { signal });
      sizes.forEach((size, index) => (totals[index]! += size));
    },
    NODES_AT_ONCE,
  );
  return totals;
}

/** Those of the tables that have files on some node, or a row in memory. */
export async function tablesWithData<Table extends TableName>(
  cluster: ClusterConnection,
  nodes: readonly LiveNode[],
  tables: readonly Table[],
): Promise<Table[]> {
  const sizes = await measureOnNodes(nodes, tables);
  const found = await mapSettled(
    tables.entries(),
    async ([at, table]) => {
      if ((sizes[at] ?? 0) > 0) return [table];
      const rows = await (await cluster.cql()).query(`SELECT * FROM ${quoteTable(table)} LIMIT 1`);
      return rows.length > 0 ? [table] : [];
    },
    8,
  );
  return found.flat();
}
