import { mapSettled } from '../../../common/concurrency.ts';
import { quoteTable, type TableName } from '../../../common/table-name.ts';
import { awaitSchema } from '../../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { describeSchema } from '../../cluster/describe-schema.ts';
import { measureOnNodes } from '../../cluster/table-sizes.ts';
import type { LiveNode } from '../../cluster/topology.ts';
import { Schema } from './schema.ts';

export async function readLiveSchema(cluster: ClusterConnection): Promise<Schema> {
  return Schema.parse((await describeSchema(cluster)).map((row) => row.cql_stmt));
}

export async function changeSchema(cluster: ClusterConnection, statement: string): Promise<void> {
  await (await cluster.cql()).changeSchema(statement);
}

export async function awaitSchemaOn(
  nodes: readonly LiveNode[],
  signal: AbortSignal,
): Promise<void> {
  await mapSettled(nodes, ({ agent }) => agent.call(awaitSchema, {}, { signal }));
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
