import { messageOf } from '../../../common/errors.ts';
import { SCRATCH_KEYSPACE } from '../../../common/tables/scratch-keyspace.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { listKeyspaces, type Keyspace } from '../../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { CqlLoginError } from '../../cluster/cql-session.ts';
import type { Ownership } from '../../cluster/own-tables.ts';
import type { Topology } from '../../cluster/topology.ts';
import { readStrategies, readTableSettings, type TableSettings } from './table-settings.ts';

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

/** Every table that stores data, system tables too, but for the copies that drills make. */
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
  const tables = keyspaces
    .filter(({ name }) => !SCRATCH_KEYSPACE.test(name))
    .flatMap(({ name: keyspace, replication, tables: names, migrating, withoutSSTables }) =>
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
  return { strategies: await readStrategies(cluster), settings: await readTableSettings(cluster) };
}
