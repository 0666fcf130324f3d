import { groupBy } from '../../../../common/group-by.ts';
import { sumOf } from '../../../../common/sum.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';

// Logins depend on these, so they go first.
const SYSTEM_ORDER = [
  'system_auth',
  'system_replicated_keys',
  'audit',
  'system_distributed',
  'system_distributed_everywhere',
  'system_traces',
];
const AUTH_ORDER = ['role_attributes', 'role_members'];

/**
 * Sorts tables into phases, each of which ends before the next begins: system tables, user tables,
 * then tables derived from those. Within a phase small keyspaces and small tables come first.
 */
export function orderTables<Table extends ClusterTable & { size: number }>(
  tables: readonly Table[],
): Table[][] {
  const keyspaceSizes = new Map(
    Array.from(
      groupBy(tables, (table) => table.keyspace),
      ([keyspace, members]) => [keyspace, sumOf(members, (table) => table.size)],
    ),
  );
  const systemRank = ({ keyspace, internal }: Table): number =>
    rankIn(SYSTEM_ORDER, internal ? keyspace : '');
  const authRank = ({ keyspace, table }: Table): number =>
    rankIn(AUTH_ORDER, keyspace === 'system_auth' ? table : '');
  const sorted = tables.toSorted(
    (a, b) =>
      phaseOf(a) - phaseOf(b) ||
      systemRank(a) - systemRank(b) ||
      keyspaceSizes.get(a.keyspace)! - keyspaceSizes.get(b.keyspace)! ||
      a.keyspace.localeCompare(b.keyspace, 'en') ||
      authRank(a) - authRank(b) ||
      a.size - b.size ||
      a.table.localeCompare(b.table, 'en'),
  );
  return [...groupBy(sorted, phaseOf).values()];
}

function phaseOf(table: ClusterTable): number {
  if (table.internal) return 0;
  return table.baseTable !== undefined || table.companion === 'cdc' ? 2 : 1;
}

function rankIn(order: readonly string[], name: string): number {
  return order.includes(name) ? order.indexOf(name) : order.length;
}
