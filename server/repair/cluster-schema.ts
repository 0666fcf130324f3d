import { kindOf } from '../../common/errors.ts';
import { listKeyspaces } from '../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../cluster/cluster-connection.ts';
import { readTables, type ClusterTable } from '../cluster/table-inventory.ts';
import { readTableSettings, type TableSettings } from '../cluster/table-settings.ts';
import type { Topology } from '../cluster/topology.ts';
import { readColocated } from './colocated-tables.ts';

export type Replication = Record<string, string>;

export interface Schema {
  tables: ClusterTable[];
  /** By keyspace. Absent if CQL cannot be used. */
  replication?: Map<string, Replication>;
  /** Of tables and views, by name. Absent if they cannot be read. */
  settings?: Map<string, TableSettings>;
  /** The names of the tables that cannot be repaired. Absent if that cannot be read. */
  unrepairable?: Set<string>;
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
    const { tables } = await readTables(cluster, topology, signal);
    const settings = await readAllSettings(cluster).catch(() => undefined);
    const unrepairable =
      settings && topology.limitation('colocatedRepair')
        ? await cluster
            .cql()
            .then((session) => readColocated(session, tables, settings))
            .catch(() => undefined)
        : undefined;
    return { tables, replication, settings, unrepairable };
  }
  const keyspaces = await topology.askAny((node) =>
    node.agent.call(listKeyspaces, {}, { signal, once: true }),
  );
  return {
    tables: topology.ownTables.classify(
      keyspaces.flatMap(({ name, replication: kind, tables, migrating }) =>
        tables.map((table) => ({ keyspace: name, table, replication: kind, migrating })),
      ),
    ),
  };
}

export async function readAllSettings(
  cluster: ClusterConnection,
): Promise<Map<string, TableSettings>> {
  const session = await cluster.cql();
  const tables = await readTableSettings(session);
  return new Map([...tables, ...(await readTableSettings(session, 'views'))]);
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
