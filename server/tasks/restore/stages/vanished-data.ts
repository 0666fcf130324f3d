import { groupBy } from '../../../../common/group-by.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { requireLive } from '../../../cluster/topology.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import { measureOnNodes } from '../../../schema/live/table-sizes.ts';
import { isLoaded } from '../ledger.ts';
import type { Run } from '../run-state.ts';

/**
 * A table that was emptied or dropped between two runs needs its batches again. That includes those
 * that were being loaded at a crash, for which the agent would still report a success.
 */
export async function forgetVanishedData({ cluster, context, ledger, signal }: Run): Promise<void> {
  const byTable = [
    ...groupBy(ledger.batches.values(), ({ target }) => formatTable(target)).values(),
  ];
  const tables = byTable.flatMap(([first]) => first?.target ?? []);
  if (tables.length === 0) return;

  const nodes = requireLive((await cluster.readTopology(signal)).nodes);
  const settings = await readTableSettings(cluster);
  const sizes = await measureOnNodes(nodes, tables, signal);
  for (const [at, table] of tables.entries()) {
    const hasFiles = (sizes[at] ?? 0) > 0;
    if (hasFiles && settings.get(formatTable(table))?.id === table.tableId) continue;
    const records = byTable[at] ?? [];
    if (records.some(isLoaded))
      context.notice(
        `${formatTable(table)} has lost what earlier runs loaded, so it is loaded from the start`,
      );
    await ledger.update({ stage: 'INIT' });
    for (const record of records) await ledger.forget(record);
  }
}
