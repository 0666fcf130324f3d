import type { TableName } from '../../common/table-name.ts';
import { formatTable } from '../../common/table-name.ts';
import { listKeyspaces, type Keyspace } from '../../openapi/node-api/node.ts';
import type { ClusterConnection } from './cluster-connection.ts';
import { CqlLoginError } from './cql-session.ts';
import type { Ownership } from './own-tables.ts';
import type { Topology } from './topology.ts';

export interface ClusterTable extends TableName, Ownership {
  replication: Keyspace['replication'];
  /** Set for a view, also for the one that backs an index. */
  baseTable?: string;
  /** Its keyspace is on its way from vnodes to tablets. Its replicas are still those of the vnodes. */
  migrating?: boolean;
  /** Its rows are not in SSTables. */
  lacksSSTables?: boolean;
}

export interface TableInventory {
  tables: ClusterTable[];
  /** False if CQL wants a login that we lack; views then look like other tables. */
  knowsViews: boolean;
}

/** Every table that stores data, system tables too. */
export async function readTables(
  cluster: ClusterConnection,
  topology: Topology,
  signal?: AbortSignal,
): Promise<TableInventory> {
  const keyspaces = await topology.askAny((node) =>
    node.agent.call(listKeyspaces, {}, { signal, once: true }),
  );
  const baseTables = await readBaseTables(cluster);
  const tables = keyspaces.flatMap(
    ({ name: keyspace, replication, tables: names, migrating, withoutSSTables }) =>
      names.map((table) => ({
        keyspace,
        table,
        replication,
        baseTable: baseTables?.get(formatTable({ keyspace, table })),
        migrating,
        lacksSSTables: withoutSSTables?.includes(table),
      })),
  );
  return { tables: topology.ownTables.classify(tables), knowsViews: baseTables !== undefined };
}

async function readBaseTables(
  cluster: ClusterConnection,
): Promise<Map<string, string> | undefined> {
  try {
    const session = await cluster.cql();
    const views = await session.query<{
      keyspace_name: string;
      view_name: string;
      base_table_name: string;
    }>('SELECT keyspace_name, view_name, base_table_name FROM system_schema.views');
    return new Map(
      views.map((view) => [
        formatTable({ keyspace: view.keyspace_name, table: view.view_name }),
        view.base_table_name,
      ]),
    );
  } catch (error) {
    if (error instanceof CqlLoginError) return undefined;
    throw error;
  }
}
