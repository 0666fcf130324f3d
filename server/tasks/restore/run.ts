import { failed, invalid } from '../../../common/errors.ts';
import { groupBy } from '../../../common/group-by.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { firstFew } from '../../../common/text/summarize.ts';
import type { RestoreStage } from '../../../openapi/manager-api/restore.ts';
import { stopAwaitingData } from './changes/created-schema.ts';
import { droppedView } from './changes/dropped-views.ts';
import { heldTombstones } from './changes/held-tombstones.ts';
import { readTruncation } from './changes/truncation-record.ts';
import type { Ledger } from './ledger.ts';
import { planRestore } from './plan/plan-restore.ts';
import { refuseEmptied, type RestorePlan } from './plan/restore-plan.ts';
import type { Run } from './run-state.ts';
import { forgetMisplacedData } from './stages/adopted-data.ts';
import { confirmViews, doubtViews } from './stages/confirm-views.ts';
import { createSchema, settleEarlierSchema } from './stages/create-schema.ts';
import { damageOf } from './stages/data/batch-jobs.ts';
import { loadData } from './stages/load-data.ts';
import { forgetOvertakenRepair, repairRestoredTables } from './stages/repair.ts';
import { restoreRoles } from './stages/roles.ts';
import { noteEmptyTables } from './stages/starting-state.ts';
import { holdTombstones, releaseTombstones } from './stages/tombstones.ts';
import {
  closeTruncation,
  emptyTables,
  forbidTruncation,
  reportTruncation,
} from './stages/truncate.ts';
import { forgetVanishedData } from './stages/vanished-data.ts';
import { verifyRows } from './stages/verify.ts';
import { dropViews, recreateViews } from './stages/views.ts';

const MOST_PASSES = 3;

export async function runRestore(run: Run): Promise<void> {
  try {
    await forgetVanishedData(run, 'always');
    await forgetMisplacedData(run);
    await forgetOvertakenRepair(run);
    for (let pass = 1; !(await passStages(run, pass)); pass++) {
      if (pass === MOST_PASSES)
        throw failed(
          `what was loaded has been lost ${pass} times; stop whatever truncates or drops the tables, or changes their replicas`,
        );
    }
    await closeTruncation(run);
    // Last: a grant needs its table or view, and an application that logs in needs its rows.
    if (run.options.restore_roles) await stage(run, 'ROLES', restoreRoles);
    await finish(run);
  } finally {
    await reportTruncation(run);
    await reportOutcome(run);
  }
}

/**
 * Every stage repeats safely, so a run that continues passes quickly through those that are done.
 * False if some tables must be loaded again.
 */
async function passStages(run: Run, pass: number): Promise<boolean> {
  const { ledger, options } = run;
  // A table whose rows have all expired has no files however often it is loaded.
  const hasLostData = (): Promise<boolean> =>
    forgetVanishedData(run, pass === 1 ? 'without a record' : 'never');
  if (!ledger.isPast('DATA')) {
    const plan = await stage(run, 'INIT', initialise);
    if (options.truncate) await emptyTables(run, plan, (name, work) => stage(run, name, work));
    const { schema } = plan;
    if (schema) await stage(run, 'SCHEMA', () => createSchema(run, plan, schema));
    if (options.restore_tables) {
      await noteEmptyTables(run, plan);
      await stage(run, 'DROP_VIEWS', () => dropViews(run, plan));
      await doubtViews(run, plan);
      await stage(run, 'DISABLE_TGC', () => holdTombstones(run, plan));
      await stopAwaitingData(run.needs.store, run.context.clusterId, run.context.taskId);
    }
    await forbidTruncation(run);
    if (plan.sources.length > 0) await stage(run, 'DATA', () => loadData(run, plan));
    if (await forgetMisplacedData(run)) return false;
  }
  if (!options.restore_tables) return true;
  if (!ledger.isPast('REPAIR')) {
    if (!(await stage(run, 'REPAIR', repairRestoredTables))) return false;
    if ((await hasLostData()) || (await forgetMisplacedData(run))) return false;
  }
  await stage(run, 'ENABLE_TGC', releaseTombstones);
  await stage(run, 'RECREATE_VIEWS', recreateViews);
  await confirmViews(run);
  refuseEmptied(ledger.state.tag, emptiedTables(ledger));
  if (options.skip_verify) run.context.notice('the rows were not verified, as --skip-verify asks');
  const losses = options.skip_verify ? [] : await stage(run, 'VERIFY', verifyRows);
  if (await hasLostData()) return false;
  if (losses.length === 0) return true;
  // The same files would give the same rows, so no retry follows.
  const update = `sctool restore ${options.oneToOne ? '1-1-restore ' : ''}update ${options.oneToOne ? '1_1_restore' : 'restore'}/${run.context.taskId} --skip-verify`;
  throw invalid(
    `the restore lost rows: ${firstFew(losses)}; settings and views are back as they were; restore another backup, or accept the loss with "${update}" and start the task again`,
  );
}

export async function stage<Result>(
  run: Run,
  name: RestoreStage,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  run.signal.throwIfAborted();
  await run.ledger.update({ stage: name });
  run.context.log.info({ stage: name }, 'stage started');
  return work(run);
}

export function finish({ ledger, needs }: Run): Promise<void> {
  return ledger.update({ stage: 'DONE', completedAt: needs.clock.now() });
}

async function initialise(run: Run): Promise<RestorePlan> {
  const { context, ledger, needs } = run;
  const plan = await planRestore(run, {
    schemaIsRestored: await settleEarlierSchema(run),
    hasLoaded: ledger.batches.size > 0,
    hasTruncated: (await readTruncation(needs.store, context)).rounds.length > 0,
    unrepairable: ledger.state.unrepairable ?? [],
    remainderOf: (source) => ledger.remainderOf(source),
  });
  for (const warning of plan.warnings) context.notice(warning);
  await ledger.update({
    tag: plan.backup.tag,
    takenAt: plan.backup.takenAt,
    point: run.options.recovery_point,
    startedAt: ledger.state.startedAt ?? needs.clock.now(),
    tables: plan.tables,
    hasSamples: plan.backup.record?.samples !== undefined,
    omissions: [...new Set([...ledger.state.omissions, ...plan.omissions])],
  });
  return plan;
}

/** Those of which every SSTable turned out to be damaged when it was downloaded. */
function emptiedTables({ batches, state }: Ledger): RestorePlan['tables'] {
  const byTable = groupBy(batches.values(), ({ target }) => formatTable(target));
  return state.tables.filter(({ target }) =>
    byTable
      .get(formatTable(target))
      ?.every(({ source, damaged }) => damaged.length === source.sstables.length),
  );
}

/** The last run's report is the one that people read, so it repeats what earlier runs left out. */
async function reportOutcome({ changes, context, ledger }: Run): Promise<void> {
  const loaded = [...ledger.batches.values()].filter(({ loadedAt }) => loadedAt !== undefined);
  const damage = loaded.flatMap(damageOf).map((problem) => `partial restore: ${problem}`);
  for (const omission of new Set([...ledger.state.omissions, ...damage])) context.notice(omission);

  const [tables, views] = [
    await changes.entries(heldTombstones),
    await changes.entries(droppedView),
  ];
  if (tables.length + views.length === 0) return;
  context.notice(
    `tombstone collection stays off on ${tables.length} table(s), as unrepaired data needs, and ${views.length} view(s) and index(es) stay dropped; finish this restore with "sctool start", or give it up with "sctool restore rollback"`,
  );
}
