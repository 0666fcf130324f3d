import { snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { SECOND } from '../../../../common/time/duration.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import { forgetRepairProgress } from '../../repair/checkpoint.ts';
import { baseOf } from '../changes/dropped-views.ts';
import { heldTombstones, modeOf } from '../changes/held-tombstones.ts';
import { readLeftovers } from '../changes/leftovers.ts';
import type { Run } from '../run-state.ts';
import { adoptedTables, isWholeClusterUp, streamInstead } from './adopted-data.ts';

const ATTEMPTS_BEFORE_STREAMING = 2;

/**
 * Brings every loaded row to all its replicas, where the load did not. False if some tables must
 * be loaded again instead.
 */
export async function repairRestoredTables(run: Run): Promise<boolean> {
  const { cluster, ledger, options, signal } = run;
  const { capabilities } = await cluster.readTopology(signal);
  const loaded = ledger.state.tables.filter(({ size }) => size > 0).map(({ target }) => target);
  if (capabilities.primaryReplicaLoad && !options.oneToOne) {
    await repair(run, loaded);
    return true;
  }
  const toPrimaries = [...ledger.batches.values()]
    .filter(({ method }) => capabilities.primaryReplicaLoad && method === 'stream')
    .map(({ target }) => target);
  const adopted = options.oneToOne ? [] : [...adoptedTables(ledger)];
  const wanted = new Set([
    ...[...(await tablesAtRisk(run)), ...toPrimaries].map(formatTable),
    ...adopted,
  ]);
  const tables = loaded.filter((table) => wanted.has(formatTable(table)));
  for (let attempt = 1; ; attempt++) {
    try {
      await repair(run, tables);
      return true;
    } catch (error) {
      const repaired = repairedTables(run);
      const left = adopted.filter((name) => !repaired.has(name));
      // With a node down no stream would work either, and the next run goes on with the repair.
      if (signal.aborted || left.length === 0 || !(await isWholeClusterUp(run))) throw error;
      if (attempt < ATTEMPTS_BEFORE_STREAMING) continue;
      await streamInstead(run, left, error);
      return false;
    }
  }
}

function repairedTables({ ledger }: Run): Set<string> {
  const tables = ledger.repairProgress?.().tables ?? [];
  return new Set(tables.filter((table) => table.success >= table.token_ranges).map(formatTable));
}

export async function repair(
  { needs, cluster, changes, context, ledger }: Run,
  tables: TableName[],
): Promise<void> {
  if (tables.length === 0) return;
  await needs.repairs.repairTables({
    cluster,
    changes,
    context,
    tables,
    trackProgress: (current) => (ledger.repairProgress = current),
  });
}

/** Another restore may have loaded rows since this one's last run, which no earlier repair covers. */
export async function forgetOvertakenRepair(run: Run): Promise<void> {
  if ((await sharedTables(run)).length === 0) return;
  await forgetRepairProgress(run.context.checkpoints);
  if (run.ledger.isPast('REPAIR')) await run.ledger.update({ stage: 'REPAIR' });
}

/** Those on which another restore was abandoned, perhaps in the middle of a load. */
async function sharedTables(run: Run): Promise<TableName[]> {
  const { holders } = await readLeftovers(run.needs.journal, run.cluster);
  return run.ledger.preparedTables.filter((table) =>
    holders.get(formatTable(table))?.some(({ taskId }) => taskId !== run.context.taskId),
  );
}

async function tablesAtRisk(run: Run): Promise<TableName[]> {
  const { changes, cluster, ledger, options, needs } = run;
  const inherited = await sharedTables(run);
  if (!options.oneToOne) return inherited;

  // After a 1-1 restore, replicas differ as they did at the backup. Each node indexes only its own
  // rows; and once the grace period is over, it collects deletions that the others may have missed.
  const indexed = ledger.state.views.filter(({ type }) => type === 'index').map(baseOf);
  const settings = await readTableSettings(cluster);
  const { tag, takenAt = snapshotTagTime(tag) } = ledger.state;
  const ageSeconds = (needs.clock.now() - takenAt) / SECOND;
  // The nodes that were backed up remember later repairs, and collect deletions on their strength.
  const isSameNode = [...ledger.batches.values()].some(
    ({ source, node }) => source.id.hostId === node.hostId,
  );
  const expiring = (await changes.entries(heldTombstones))
    .map(({ undo }) => undo)
    .filter((rule) => {
      if (modeOf(rule) === 'repair') return isSameNode;
      const grace = ('gcGraceSeconds' in rule ? rule : settings.get(formatTable(rule)))
        ?.gcGraceSeconds;
      return modeOf(rule) === 'timeout' && ageSeconds >= (grace ?? 0);
    });
  return [...inherited, ...indexed, ...expiring];
}
