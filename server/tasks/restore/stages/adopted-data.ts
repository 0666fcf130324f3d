import { failed, messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { requireLive } from '../../../cluster/topology.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import type { Ledger } from '../ledger.ts';
import { placementsOn, readTokens } from '../plan/placement.ts';
import { planRestore } from '../plan/plan-restore.ts';
import { hasViewsToFill } from '../plan/read-originals.ts';
import type { Run } from '../run-state.ts';

/**
 * An adopted file is on one node, and passes views by. Forgets the tables for which that has
 * ceased to be enough, and is true if there were any.
 */
export async function forgetMisplacedData(run: Run): Promise<boolean> {
  const { cluster, context, ledger, options, signal } = run;
  // From then on the replicas hold what the restore promises, and changes are the operator's.
  if (ledger.isPast(options.oneToOne ? 'DATA' : 'REPAIR')) return false;
  const placed = [...ledger.batches.values()].filter(({ placement }) => placement !== undefined);
  if (placed.length === 0) return false;
  const { nodes, capabilities } = await cluster.readTopology(signal);
  const live = await readLiveSchema(cluster);
  const placementOf = placementsOn(await readTokens(requireLive(nodes), signal), live);
  const misplaced = [...groupBy(placed, ({ target }) => formatTable(target))]
    .filter(([, batches]) =>
      batches.some(
        ({ target, placement }) =>
          placement !== placementOf(target.keyspace) || hasViewsToFill(capabilities, live, target),
      ),
    )
    .map(([name]) => name);
  if (misplaced.length === 0) return false;
  context.notice(
    `the ring, the replication or the views of ${summarize(misplaced)} changed after files were adopted, so the load starts again`,
  );
  await forgetTables(ledger, misplaced);
  return true;
}

/** The tables of which some rows may be on one replica only, since a node took them as files. */
export function adoptedTables({ batches }: Ledger): Set<string> {
  const adopted = [...batches.values()].filter(({ method }) => method === 'adopt');
  return new Set(adopted.map(({ target }) => formatTable(target)));
}

/** A stream reaches all replicas, so it takes the place of a repair that the cluster will not do. */
export async function streamInstead(
  run: Run,
  tables: readonly string[],
  repairError: unknown,
): Promise<void> {
  const { context, ledger, signal } = run;
  const unrepairable = [...(ledger.state.unrepairable ?? []), ...tables];
  // A stream needs the backup, and far more room. Without them, only a repair can end this restore.
  await planRestore(run, {
    schemaIsRestored: true,
    hasLoaded: true,
    hasTruncated: true,
    unrepairable,
    remainderOf: (source) =>
      tables.includes(formatTable(source.target)) ? source : ledger.remainderOf(source),
  }).catch((error: unknown) => {
    signal.throwIfAborted();
    throw failed(
      `the repair of adopted files failed, and the next run goes on with it: ${messageOf(repairError)}; they cannot be streamed instead: ${messageOf(error)}`,
      repairError,
    );
  });
  context.notice(
    `${summarize(tables)} will be streamed, since the repair of adopted files failed: ${messageOf(repairError)}`,
  );
  await ledger.update({ unrepairable });
  await forgetTables(ledger, tables);
}

export async function isWholeClusterUp({ cluster, signal }: Run): Promise<boolean> {
  const { nodes, live } = await cluster.readTopology(signal);
  return live.length === nodes.length;
}

async function forgetTables(ledger: Ledger, tables: readonly string[]): Promise<void> {
  const names = new Set(tables);
  ledger.repairProgress = undefined;
  await ledger.update({ stage: 'INIT' });
  for (const record of ledger.batches.values())
    if (names.has(formatTable(record.target))) await ledger.forget(record);
}
