import { mapSettled } from '../../common/concurrency.ts';
import { NOT_REPAIRABLE } from '../../common/not-repairable.ts';
import { summarize } from '../../common/summarize.ts';
import { formatTable } from '../../common/table-name.ts';
import type { CqlSession } from '../cluster/cql-session.ts';
import type { ClusterTable } from '../cluster/table-inventory.ts';
import type { TableSettings } from '../cluster/table-settings.ts';

const QUERIES_AT_ONCE = 8;

/** The names of the tables that share the tablets of their base table. */
export async function readColocated(
  session: CqlSession,
  tables: readonly ClusterTable[],
  settings: ReadonlyMap<string, TableSettings>,
): Promise<Set<string>> {
  async function isColocated(table: ClusterTable): Promise<boolean> {
    if (table.companion === 'paxos') return true;
    const id = settings.get(formatTable(table))?.id;
    if (id === undefined || !(table.baseTable || table.companion)) return false;
    const [row] = await session.query(
      'SELECT base_table FROM system.tablets WHERE table_id = ? LIMIT 1',
      [id.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')],
    );
    return Boolean(row?.base_table);
  }
  const candidates = tables.filter(({ replication }) => replication === 'tablets');
  const answers = await mapSettled(candidates, isColocated, QUERIES_AT_ONCE);
  return new Set(candidates.filter((_, index) => answers[index]).map(formatTable));
}

export function describeUnrepairable(names: readonly string[]): string {
  return `${summarize(names)} ${NOT_REPAIRABLE}: ScyllaDB leaves out a table that shares the tablets of its base table; a view or index whose replicas differ can be dropped and created again`;
}
