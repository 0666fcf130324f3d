import { mapSettled } from '../../../common/concurrency.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { NOT_REPAIRABLE } from '../../../common/text/not-repairable.ts';
import { summarize } from '../../../common/text/summarize.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { ClusterTable, TableInventory } from './table-inventory.ts';
import { dashedId } from './table-settings.ts';

const QUERIES_AT_ONCE = 8;

/**
 * The names of the tables that cannot be repaired, because they share the tablets of their base
 * table. Undefined if CQL cannot tell, or the release has no such limit.
 */
export async function readUnrepairable(
  cluster: ClusterConnection,
  topology: Topology,
  { tables, withoutCql }: TableInventory,
): Promise<Set<string> | undefined> {
  if (withoutCql !== undefined || !topology.limitation('colocatedRepair')) return undefined;
  async function isColocated(table: ClusterTable): Promise<boolean> {
    if (table.companion === 'paxos') return true;
    const id = table.settings?.id;
    if (id === undefined || !(table.baseTable || table.companion)) return false;
    const [row] = await (
      await cluster.cql()
    ).query('SELECT base_table FROM system.tablets WHERE table_id = ? LIMIT 1', [dashedId(id)]);
    return Boolean(row?.base_table);
  }
  const candidates = tables.filter(({ replication }) => replication === 'tablets');
  const answers = await mapSettled(candidates, isColocated, QUERIES_AT_ONCE).catch(() => undefined);
  return answers && new Set(candidates.filter((_, index) => answers[index]).map(formatTable));
}

export function describeUnrepairable(names: readonly string[]): string {
  return `${summarize(names)} ${NOT_REPAIRABLE}: ScyllaDB leaves out a table that shares the tablets of its base table; a view or index whose replicas differ can be dropped and created again`;
}
