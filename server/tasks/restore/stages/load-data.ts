import { mapSettled } from '../../../../common/concurrency.ts';
import { kindOf, messageOf } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { TargetTable } from '../../../../openapi/node-api/restore.ts';
import { pauseTabletBalancing, tabletBalancing } from '../../../cluster/tablet-balancing.ts';
import { Topology, type LiveNode } from '../../../cluster/topology.ts';
import { readTables } from '../../../schema/live/table-inventory.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import { forgetRepairProgress } from '../../repair/checkpoint.ts';
import { pausedCompaction, stagedFiles } from '../changes/node-changes.ts';
import { bytesOf } from '../plan/batch-pool.ts';
import type { RestorePlan, Source } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';
import { isWholeClusterUp } from './adopted-data.ts';
import { load } from './data/batch-jobs.ts';
import { CompactionPause } from './data/compaction-pause.ts';
import { Transfer } from './data/transfer.ts';
import { transferKeysFirst } from './keys-first.ts';
import { settingsOf } from './tombstones.ts';

export async function loadData(run: Run, plan: RestorePlan): Promise<void> {
  const { cluster, changes, context, ledger, options } = run;
  const { nodes } = plan;
  const settings = await readTableSettings(cluster);
  const targetOf = (table: TableName): TargetTable => ({
    ...table,
    tableId: settingsOf(settings, table).id,
  });
  ledger.sources = plan.sources.map(({ sstables, ...source }) => ({
    source,
    bytes: bytesOf(sstables),
  }));

  await settleLoadsInDoubt(run, nodes);
  const sources = remainderOf(run, plan.sources);
  if (sources.length === 0) return;
  await forgetRepairProgress(context.checkpoints);

  const tables = [
    ...new Map(sources.map(({ target }) => [formatTable(target), targetOf(target)])).values(),
  ];
  const compaction = new CompactionPause(
    run,
    options.allow_compaction ? [] : ledger.preparedTables,
  );
  await mapSettled(nodes, async (node) => {
    const { hostId, address } = node;
    // A restore takes over what an earlier one left. A drill may run beside one, and keeps apart.
    const subject = run.scratch ? `${hostId}/${context.taskId}` : hostId;
    await changes.undo(stagedFiles, subject);
    await changes.make(stagedFiles, subject, {
      read: () => Promise.resolve({ hostId, address, taskId: context.taskId, tables }),
      apply: () => Promise.resolve(),
    });
    await compaction.begin(node);
  });
  if (!run.scratch) await guardTablets(run, new Topology(nodes), tables);
  const transfer = (some: readonly Source[]): Promise<void> =>
    new Transfer(run, nodes, some, targetOf, compaction).run();
  await transferKeysFirst(run, plan, sources, (some) =>
    transfer(some).catch(async (error: unknown) => transfer(await forStandIns(run, some, error))),
  );
  await changes.undo(stagedFiles);
  await changes.undo(pausedCompaction);
  await changes.undo(tabletBalancing);
}

function remainderOf({ ledger }: Run, sources: readonly Source[]): Source[] {
  return sources
    .map((source) => ledger.remainderOf(source))
    .filter(({ sstables }) => sstables.length > 0);
}

/** What is left, with the files that a node could not load by itself open to all. Else it throws `error`. */
export async function forStandIns(
  run: Run,
  sources: readonly Source[],
  error: unknown,
): Promise<Source[]> {
  const left = remainderOf(run, sources);
  // Even a node that is alone may stream what it cannot import.
  const mayHelp = kindOf(error) === 'failed' && left.some(({ standIns }) => standIns);
  // A stream needs every replica, and a node that was only away can adopt its files in the next run.
  if (run.signal.aborted || !mayHelp || !(await isWholeClusterUp(run))) throw error;
  run.context.notice(`files that their own node could not load are streamed: ${messageOf(error)}`);
  run.ledger.failures.clear();
  return left.map(({ standIns, ...source }) =>
    standIns ? { ...source, mode: 'stream', loaders: standIns, placement: undefined } : source,
  );
}

/** The agents keep their loads small by themselves. Only the server can keep tablets from splitting. */
async function guardTablets(run: Run, topology: Topology, targets: TableName[]): Promise<void> {
  const { cluster, changes, context, signal } = run;
  const inPairs = topology.limitation('manySSTablesIntoTablets');
  const noSplits = topology.limitation('loadDuringTabletSplit');
  if (!inPairs && !noSplits) return;
  const names = new Set(targets.map(formatTable));
  const { tables } = await readTables(cluster, topology, signal);
  if (!tables.some((table) => table.replication === 'tablets' && names.has(formatTable(table))))
    return;
  if (inPairs) context.notice(`${inPairs}, so they are loaded two at a time, which is slower`);
  if (!noSplits) return;
  context.notice(`${noSplits}, so tablet balancing is paused while they are loaded`);
  await pauseTabletBalancing(cluster, changes, { signal, notice: (text) => context.notice(text) });
}

/** A load goes on when the server dies or stops, and its agent keeps the outcome. */
async function settleLoadsInDoubt(run: Run, nodes: LiveNode[]): Promise<void> {
  const { ledger, context, signal } = run;
  const inDoubt = [...ledger.batches.values()].filter(({ loadedAt }) => loadedAt === undefined);
  await mapSettled(inDoubt, async (record) => {
    const node = nodes.find(({ hostId }) => hostId === record.node.hostId);
    try {
      if (node) return await load(run, node, record, signal);
    } catch (error) {
      signal.throwIfAborted();
      context.log.info(
        `an interrupted batch of ${formatTable(record.target)} is loaded again: ${messageOf(error)}`,
      );
    }
    await ledger.forget(record);
  });
}
