import { kindOf } from '../../common/errors.ts';
import { listKeyspaces } from '../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../cluster/cluster-connection.ts';
import { readTables, type ClusterTable } from '../cluster/table-inventory.ts';
import type { Topology } from '../cluster/topology.ts';

export type Replication = Record<string, string>;

export interface Schema {
  tables: ClusterTable[];
  /** By keyspace. Absent if CQL cannot be used. */
  replication?: Map<string, Replication>;
}

/** A repair needs no CQL: without it, only the order of views and some checks are lost. */
export async function readSchema(
  cluster: ClusterConnection,
  topology: Topology,
  signal: AbortSignal,
  { tryCql } = { tryCql: true },
): Promise<Schema> {
  const replication = tryCql ? await readReplication(cluster) : undefined;
  if (replication) {
    return { tables: (await readTables(cluster, topology, signal)).tables, replication };
  }
  const keyspaces = await topology.askAny((node) =>
    node.agent.call(listKeyspaces, {}, { signal, once: true }),
  );
  return {
    tables: topology.ownTables.classify(
      keyspaces.flatMap(({ name, replication: kind, tables }) =>
        tables.map((table) => ({ keyspace: name, table, replication: kind })),
      ),
    ),
  };
}

async function readReplication(cluster: ClusterConnection): Promise<Schema['replication']> {
  const session = await cluster.cql().catch(() => undefined);
  if (!session) return undefined;
  const statement = 'SELECT keyspace_name, replication FROM system_schema.keyspaces';
  type Row = { keyspace_name: string; replication: Replication };
  const rows = await session
    .query<Row>(statement)
    // The session may be one on a node that has since gone down.
    .catch(async (error: unknown) =>
      kindOf(error) === 'unavailable' ? (await cluster.cql()).query<Row>(statement) : undefined,
    )
    .catch(() => undefined);
  return rows && new Map(rows.map((row) => [row.keyspace_name, row.replication]));
}
