import { createHash } from 'node:crypto';
import { mapSettled } from '../../../../common/concurrency.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { countWrites } from '../../../../openapi/node-api/node.ts';
import { flushKeyspaces } from '../../../../openapi/node-api/restore.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import { measureOnNodes } from '../../../schema/live/table-sizes.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';

/** Notes which tables are empty before their first load. Only there does a missing row prove a loss. */
export async function noteEmptyTables(run: Run, { nodes }: RestorePlan): Promise<void> {
  const { ledger, signal } = run;
  if (!ledger.state.hasSamples) return;
  const begun = new Set([...ledger.batches.values()].map(({ target }) => formatTable(target)));
  const withoutFiles = async (tables: TableName[]): Promise<TableName[]> => {
    const sizes = await measureOnNodes(nodes, tables, signal);
    return tables.filter((_, at) => sizes[at] === 0);
  };
  const fresh = ledger.state.tables
    .map(({ target }) => target)
    .filter((table) => !begun.has(formatTable(table)));
  const candidates = await withoutFiles(fresh);
  const marks = await markWrites(nodes, candidates, signal);
  // A deletion that is only in memory would hide a restored row too.
  const keyspaces = [...new Set(candidates.map(({ keyspace }) => keyspace))];
  await mapSettled(nodes, ({ agent }) => agent.call(flushKeyspaces, { keyspaces }, { signal }));
  const empty = new Set((await withoutFiles(candidates)).map(formatTable));
  // Even a load that failed may have left rows. The first mark still tells if a client has written.
  const earlier = Object.entries(ledger.state.emptyAtStart ?? {});
  await ledger.update({
    emptyAtStart: Object.fromEntries([
      ...earlier,
      ...[...marks].filter(([name]) => empty.has(name)),
    ]),
  });
}

/** By table: a mark that changes with any write to it, and with any restart, which resets the counts. */
export async function markWrites(
  nodes: readonly LiveNode[],
  tables: TableName[],
  signal: AbortSignal,
): Promise<Map<string, string>> {
  const counts = await mapSettled(
    nodes.toSorted((a, b) => a.hostId.localeCompare(b.hostId)),
    ({ agent }) => agent.call(countWrites, { tables }, { signal }),
  );
  const markOf = (at: number): string =>
    createHash('sha256')
      .update(counts.map(({ generation, writes }) => `${generation} ${writes[at]}`).join())
      .digest('base64url')
      .slice(0, 11);
  return new Map(tables.map((table, at) => [formatTable(table), markOf(at)]));
}
