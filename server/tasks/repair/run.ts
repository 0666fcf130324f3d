import { setMaxListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { failed } from '../../../common/errors.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { summarize } from '../../../common/text/summarize.ts';
import { DAY, formatDuration, HOUR } from '../../../common/time/duration.ts';
import type { Changes } from '../../cluster/journal.ts';
import { pauseTabletBalancing, tabletBalancing } from '../../cluster/tablet-balancing.ts';
import { describeUnrepairable } from '../../schema/live/colocated-tables.ts';
import { RepairCheckpoint } from './checkpoint.ts';
import { ClusterView, readStamp } from './plan/cluster-view.ts';
import { planRepair, UNREPAIRABLE_REASON } from './plan/plan-repair.ts';
import { RepairRun, type RunSetup } from './run-state.ts';
import { giveUpOverlongRanges, watchWindow } from './stages/closing-window.ts';
import { clearNodes } from './stages/node-jobs.ts';
import { repairByRanges } from './stages/repair-ranges.ts';
import { repairByTablets } from './stages/repair-tablets.ts';
import { TableRepair } from './table-outcomes.ts';

/** Resolves only if every selected range was repaired. `onPlanned` is called before the first job. */
export async function runRepair(
  setup: RunSetup,
  changes: Changes,
  onPlanned: (run: RepairRun) => Promise<void>,
): Promise<void> {
  const { run, phases } = await prepare(setup);
  const { signal } = setup.context;
  await onPlanned(run);
  const endGrace = cancelJobsAfterStop(run);
  const noteCutOff = watchWindow(run);
  try {
    await giveUpOverlongRanges(run);
    const { throttlesJobs } = await clearNodes(run);
    for (const tables of phases) await repairPhase(run, changes, tables, throttlesJobs);
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    endGrace();
    reportDoubts(run);
    await noteCutOff();
  }
  requireAllRepaired(run);
}

async function prepare(setup: RunSetup): Promise<{ run: RepairRun; phases: TableRepair[][] }> {
  const { cluster, scope, context, config, clock } = setup;
  const { signal } = context;
  // The stamp comes first, so that no change after it can go unnoticed.
  const stamp = await readStamp(await cluster.readTopology(signal), signal);
  const view = await ClusterView.read(cluster, scope, signal);
  const plan = await planRepair(view, scope, signal);
  const ageMax = scope.purpose === 'restore' ? 0 : config.age_max;
  const checkpoint = await RepairCheckpoint.open(context.checkpoints, scope, {
    now: clock.now(),
    ageMax,
  });
  const phases = plan.phases.map((tables) => tables.map((table) => new TableRepair(table)));
  const records = await setup.history.read(cluster.settings.id);
  const run = new RepairRun(setup, { checkpoint, records, tables: phases.flat(), view, stamp });

  for (const warning of plan.warnings) run.notice(warning);
  const reasons: string[] = [];
  for (const table of plan.leftOut) {
    if (table.reason === UNREPAIRABLE_REASON) await run.setAside(table);
    else reasons.push(`${formatTable(table)} (${table.reason})`);
  }
  if (scope.purpose !== 'restore' && reasons.length > 0) {
    run.notice(`not repaired: ${summarize(reasons)}`);
  }
  for (const repair of checkpoint.resumed ? run.tables : []) {
    if (!(await checkpoint.load(repair, { keepsPartial: view.ignored.length > 0 }))) {
      run.notice(
        `${repair.name} is repaired from the start, since it or its replication has changed`,
      );
    }
    await run.recordIfFull(repair);
    await nextTurn();
  }
  warnOfOldWork(run);
  return { run, phases };
}

/** Whoever starts a repair expects all of it to be done now, and its DONE would not mean that. */
function warnOfOldWork(run: RepairRun): void {
  const { context, scope } = run.setup;
  const ageMs = run.startedAt - run.checkpoint.startedAt;
  if (run.checkpoint.putsOffEarlier)
    return run.notice(
      'this run first finishes a repair that was stopped, and then repairs the rest again',
    );
  if (scope.purpose === 'restore' || context.trigger !== 'manual' || ageMs < DAY) return;
  run.notice(
    `this run only finishes a repair that began ${formatDuration(ageMs - (ageMs % HOUR))} ago, and does not repeat what was repaired then; check the deadlines with "sctool repair status"`,
  );
}

/** After a stop, running jobs get some time to finish, so that their work is not lost. */
function cancelJobsAfterStop(run: RepairRun): () => void {
  const { context, config, clock } = run.setup;
  const over = new AbortController();
  setMaxListeners(0, run.jobs.signal);
  function beginGrace(): void {
    run.wake();
    clock.sleep(config.graceful_stop_timeout, over.signal).then(
      () => run.jobs.abort(context.signal.reason),
      () => undefined,
    );
  }
  context.signal.addEventListener('abort', beginGrace, { signal: over.signal });
  return () => over.abort();
}

async function repairPhase(
  run: RepairRun,
  changes: Changes,
  tables: readonly TableRepair[],
  throttlesJobs: boolean,
): Promise<void> {
  const open = tables.filter((repair) => !repair.isSettled);
  const vnodes = open.filter(({ table }) => table.replication === 'vnodes');
  const tablets = open.filter(({ table }) => table.replication === 'tablets');
  if (vnodes.length > 0) await repairByRanges(run, vnodes, throttlesJobs);
  if (tablets.length === 0 || !run.mayStartJobs) return;
  if (run.view.topology.capabilities.tabletRepair) {
    for (const repair of tablets) await repairByTablets(run, repair);
    return;
  }
  const { cluster, context } = run.setup;
  await pauseTabletBalancing(cluster, changes, {
    signal: context.signal,
    notice: (text) => run.notice(text),
  });
  await repairByRanges(run, tablets, throttlesJobs);
  await changes.undo(tabletBalancing);
}

function reportDoubts(run: RepairRun): void {
  if (run.unrepairable.length > 0)
    run.notice(describeUnrepairable(run.unrepairable.map(formatTable)));
  const doubts = {
    partial: 'repaired without a replica that was down, and so only in part',
    unconfirmed:
      'unconfirmed, because this ScyllaDB cannot tell a finished repair from an aborted one',
  };
  for (const kind of ['partial', 'unconfirmed'] as const) {
    const tables = run.tables.flatMap(({ name, tally: { counts, ranges } }) =>
      counts[kind] > 0 ? `${name} (${counts[kind]} of ${ranges} ranges)` : [],
    );
    if (tables.length > 0) run.notice(`${doubts[kind]}: ${summarize(tables)}`);
  }
}

function requireAllRepaired({ tables, setup }: RepairRun): void {
  const grown = tables.filter((repair) => repair.hasGainedReplicas).map(({ name }) => name);
  if (grown.length > 0 && !setup.context.signal.aborted) {
    throw failed(
      `${summarize(grown)} gained replicas during the repair; the next run repairs them from the start`,
    );
  }
  const left = tables.filter(({ tally }) => tally.counts.success < tally.ranges);
  if (left.length === 0) return;
  setup.context.signal.throwIfAborted();
  const failures = left.flatMap(({ name, tally: { counts, ranges, error } }) =>
    counts.error > 0 ? `${name}: ${counts.error} of ${ranges} ranges failed (${error})` : [],
  );
  const unfinished = left.map(({ name }) => `${name} is unfinished`);
  throw failed(summarize(failures.length > 0 ? failures : unfinished, '; '));
}
