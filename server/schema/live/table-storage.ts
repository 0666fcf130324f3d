import { formatTable } from '../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { ClusterTable } from './table-inventory.ts';

/** By `keyspace.table`: why a snapshot cannot hold the rows, for those of the tables where it cannot. */
export async function findUnsavable(
  cluster: ClusterConnection,
  topology: Topology,
  tables: readonly ClusterTable[],
): Promise<Map<string, string>> {
  const limitation = topology.limitation('objectStorageSnapshot');
  const inBuckets = limitation ? await readKeyspacesInBuckets(cluster) : new Set();
  return new Map(
    tables.flatMap((table): [string, string][] => {
      const reason = inBuckets.has(table.keyspace)
        ? limitation
        : table.lacksSSTables && 'a logstor table keeps its rows where no snapshot reaches them';
      return reason ? [[formatTable(table), reason]] : [];
    }),
  );
}

/** None if CQL cannot tell. Nothing is lost by that: the snapshot of such a keyspace fails. */
async function readKeyspacesInBuckets(cluster: ClusterConnection): Promise<Set<string>> {
  try {
    const session = await cluster.cql();
    const rows = await session.query<{ keyspace_name: string; storage_type: string | null }>(
      'SELECT keyspace_name, storage_type FROM system_schema.scylla_keyspaces',
    );
    return new Set(
      rows
        .filter((row) => (row.storage_type ?? 'LOCAL') !== 'LOCAL')
        .map((row) => row.keyspace_name),
    );
  } catch {
    return new Set();
  }
}
