import { kindOf, messageOf } from '../../../common/errors.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { listKeyspaces, type Keyspace } from '../../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { CqlLoginError } from '../../cluster/cql-session.ts';
import type { Ownership } from '../../cluster/own-tables.ts';
import type { Topology } from '../../cluster/topology.ts';
import { readTableSettings, type TableSettings } from './table-settings.ts';

export interface ClusterTable extends TableName, Ownership {
  replication: Keyspace['replication'];
  /** Its keyspace is on its way from vnodes to tablets. Its replicas are still those of the vnodes. */
  migrating?: boolean;
  /** Its rows are not in SSTables. */
  lacksSSTables?: boolean;
  /** Set for a view, also for the one that backs an index. This and the rest need CQL. */
  baseTable?: string;
  /** Its keyspace's `replication` option. */
  strategy?: Record<string, string>;
  settings?: TableSettings;
}

export interface TableInventory {
  tables: ClusterTable[];
  /** Why CQL could not be used, if so. Views then look like other tables. */
  withoutCql?: string;
}

/** `needed` still goes on if CQL wants a login that we lack. */
type CqlUse = 'needed' | 'optional' | 'skipped';

interface Details {
  strategies: Map<string, Record<string, string>>;
  settings: Map<string, TableSettings>;
}

/** Every table that stores data, system tables too. */
export async function readTables(
  cluster: ClusterConnection,
  topology: Topology,
  signal?: AbortSignal,
  cql: CqlUse = 'needed',
): Promise<TableInventory> {
  const keyspaces = await topology.askAny((node) =>
    node.agent.call(listKeyspaces, {}, { signal, once: true }),
  );
  let withoutCql = cql === 'skipped' ? 'CQL was not tried' : undefined;
  const details = withoutCql
    ? undefined
    : await readDetails(cluster).catch((error: unknown): undefined => {
        if (cql === 'needed' && !(error instanceof CqlLoginError)) throw error;
        withoutCql = messageOf(error);
      });
  const tables = keyspaces.flatMap(
    ({ name: keyspace, replication, tables: names, migrating, withoutSSTables }) =>
      names.map((table) => {
        const settings = details?.settings.get(formatTable({ keyspace, table }));
        return {
          keyspace,
          table,
          replication,
          migrating,
          lacksSSTables: withoutSSTables?.includes(table),
          baseTable: settings?.baseTable,
          strategy: details?.strategies.get(keyspace),
          settings,
        };
      }),
  );
  return { tables: topology.ownTables.classify(tables), withoutCql };
}

async function readDetails(cluster: ClusterConnection): Promise<Details> {
  type Row = { keyspace_name: string; replication: Record<string, string> };
  const statement = 'SELECT keyspace_name, replication FROM system_schema.keyspaces';
  const session = await cluster.cql();
  const rows = await session.query<Row>(statement).catch(async (error: unknown) => {
    // The session may be one on a node that has since gone down.
    if (kindOf(error) !== 'unavailable') throw error;
    return (await cluster.cql()).query<Row>(statement);
  });
  return {
    strategies: new Map(rows.map((row) => [row.keyspace_name, row.replication])),
    settings: await readTableSettings(cluster),
  };
}
