import { groupBy } from '../../../../common/group-by.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { MINUTE } from '../../../../common/time/duration.ts';
import type { TargetTable } from '../../../../openapi/node-api/restore.ts';
import { openCqlSession } from '../../../cluster/cql-session.ts';
import { isLive, requireLive, type Topology } from '../../../cluster/topology.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import { measureOnNodes } from '../../../schema/live/table-sizes.ts';
import { readTruncations } from '../../../schema/live/truncations.ts';
import { heldTombstones, isHolding, ruleOf } from '../changes/held-tombstones.ts';
import { isLoaded, type LoadBasis } from '../ledger.ts';
import type { Run } from '../run-state.ts';

// Each node notes a truncation at a slightly different time.
const SAME_TRUNCATION_MS = MINUTE;

/**
 * Forgets the batches whose rows may be gone, and is true if there were any. That includes those
 * that were being loaded at a crash, for which the agent would still report a success.
 */
export async function forgetVanishedData(
  run: Run,
  bySize: 'always' | 'without a record' | 'never',
): Promise<boolean> {
  const { changes, cluster, context, ledger, options, signal } = run;
  const topology = await cluster.readTopology(signal);
  const before = ledger.state.basis;
  const now = {
    hostIds: topology.nodes.map(({ hostId }) => hostId),
    truncations: options.restore_tables ? await truncationsOn(run, topology) : undefined,
  };
  const byTable = [
    ...groupBy(ledger.batches.values(), ({ target }) => formatTable(target)).values(),
  ];
  const tables = byTable.flatMap(([first]) => first?.target ?? []);
  const settings = tables.length > 0 ? await readTableSettings(cluster) : undefined;
  const measures = bySize === 'always' || (bySize === 'without a record' && !now.truncations);
  const sizes =
    measures && settings ? await measureOnNodes(requireLive(topology.nodes), tables, signal) : [];
  // Until the repair has ended, a row may be on one node only.
  const departed = ledger.isPast('REPAIR')
    ? undefined
    : before?.hostIds.find((hostId) => !topology.node(hostId));

  const held =
    ledger.isPast('REPAIR') || !ledger.isPast('DISABLE_TGC')
      ? []
      : await changes.entries(heldTombstones);

  function causeOfLoss(table: TargetTable, size: number | undefined): string | undefined {
    const live = settings?.get(formatTable(table));
    if (live?.id !== table.tableId) return 'it was dropped';
    // A table can be made anew under its old ID, but then has its old setting too.
    const wasHeld = held.some(({ subject }) => subject === formatTable(table));
    if (wasHeld && !isHolding(ruleOf(live, topology.capabilities.tombstoneGc)))
      return 'it was made anew, or has collected tombstones';
    if (wasTruncated(table.tableId, before, now)) return 'it was truncated';
    if (departed !== undefined) return `node ${departed} has left the cluster`;
    return size === 0 ? 'it has no files' : undefined;
  }

  let hasLost = false;
  for (const [at, table] of tables.entries()) {
    const cause = causeOfLoss(table, sizes[at]);
    if (cause === undefined) continue;
    hasLost = true;
    const records = byTable[at] ?? [];
    if (records.some(isLoaded)) {
      context.notice(
        `${formatTable(table)} has lost what was loaded, since ${cause}, so it is loaded from the start`,
      );
    }
    await ledger.update({ stage: 'INIT' });
    for (const record of records) await ledger.forget(record);
  }
  await ledger.update({ basis: now });
  return hasLost;
}

/** Asks the node that was asked before, if it is up. */
async function truncationsOn(
  { cluster, context, ledger }: Run,
  topology: Topology,
): Promise<LoadBasis['truncations']> {
  const usual = await cluster.cql();
  const witness = topology.node(ledger.state.basis?.truncations?.hostId ?? '');
  const isOther = witness && isLive(witness) && witness.hostId !== usual.node.hostId;
  const session = isOther ? await openCqlSession(witness, cluster.settings) : usual;
  try {
    const times = await readTruncations(session);
    if (times) return { hostId: session.node.hostId, times };
  } finally {
    if (session !== usual) await session.close();
  }
  context.notice(
    'a TRUNCATE that writes follow would go unnoticed, since the CQL role lacks SELECT on system.truncated',
  );
  return undefined;
}

function wasTruncated(tableId: string, before: LoadBasis | undefined, now: LoadBasis): boolean {
  const [earlier, later] = [before?.truncations, now.truncations];
  if (!earlier || !later) return false;
  const [then, since] = [earlier.times[tableId] ?? 0, later.times[tableId] ?? 0];
  // Dropping a table erases its record.
  return earlier.hostId === later.hostId ? since !== then : since > then + SAME_TRUNCATION_MS;
}
