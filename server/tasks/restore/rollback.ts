import { invalid } from '../../../common/errors.ts';
import type { RunContext } from '../../scheduler/task-kind.ts';
import { defineCollection } from '../../store/store.ts';
import { forgetRepairProgress } from '../repair/checkpoint.ts';
import { finishedSchemas, stopAwaitingData } from './changes/created-schema.ts';
import { subjectOf } from './changes/dropped-views.ts';
import { modeOf } from './changes/held-tombstones.ts';
import { readLeftovers, type Leftovers } from './changes/leftovers.ts';
import type { PlannedTable } from './plan/restore-plan.ts';
import type { RestoreNeeds, Run } from './run-state.ts';
import { finish, stage } from './run.ts';
import { confirmViews } from './stages/confirm-views.ts';
import { repair } from './stages/repair.ts';
import { releaseTombstones } from './stages/tombstones.ts';
import { giveUpTruncations } from './stages/truncate.ts';
import { recreateViews } from './stages/views.ts';

/** By cluster and task ID: restores that were given up, and whose retries must not start them again. */
export const rolledBack = defineCollection<{ at: number }>('restore_rollbacks');

export const NOTHING_TO_ROLL_BACK = 'no restore has changes outstanding on this cluster';

/** Puts back what unfinished restores have changed. The rows that they loaded stay. */
export async function runRollback(run: Run): Promise<void> {
  const { context, ledger, options } = run;
  await stage(run, 'INIT', takeOver);
  if (options.force) {
    context.notice(
      'the repair was skipped: until these tables are repaired, reads can miss restored rows and deleted rows can return',
    );
  } else {
    await stage(run, 'REPAIR', () => repair(run, ledger.preparedTables));
  }
  await stage(run, 'ENABLE_TGC', releaseTombstones);
  await stage(run, 'RECREATE_VIEWS', recreateViews);
  await confirmViews(run);
  await giveUpTruncations(run);
  await finish(run);
}

export function tablesToRollBack({ tombstones }: Leftovers): PlannedTable[] {
  return tombstones.map((held) => {
    const table = { keyspace: held.keyspace, table: held.table };
    return {
      source: table,
      target: table,
      size: 0,
      damagedBytes: 0,
      needsPreparing: true,
      tombstoneGc: modeOf(held),
    };
  });
}

/** Only a person can start a restore again that was rolled back. */
export async function refuseIfRolledBack(
  { store }: RestoreNeeds,
  context: RunContext<unknown>,
): Promise<void> {
  const { clusterId, taskId, trigger } = context;
  if (!(await store.get(rolledBack, clusterId, taskId))) return;
  if (trigger !== 'manual') {
    throw invalid('this restore was rolled back; "sctool start" takes it up again');
  }
  await store.delete(rolledBack, clusterId, taskId);
}

async function takeOver(run: Run): Promise<void> {
  const { cluster, context, ledger, needs } = run;
  const { store, tasks, pins, journal, clock } = needs;
  const leftovers = await readLeftovers(run.needs.journal, run.cluster);
  const owners = new Map(leftovers.owners.map(({ taskId, type }) => [taskId, type]));
  for (const [taskId, type] of owners) {
    // A restore that has run since this rollback's last run has loaded rows behind its repair.
    if (!(await store.get(rolledBack, context.clusterId, taskId)))
      await forgetRepairProgress(context.checkpoints);
    await store.put(rolledBack, context.clusterId, taskId, { at: clock.now() });
    const task = (await tasks.tasksOfType(context.clusterId, type)).find(({ id }) => id === taskId);
    if (task) await pins.release(String(task.properties.snapshot_tag), taskId);
  }
  for (const { key } of await store.list(finishedSchemas, context.clusterId))
    await stopAwaitingData(store, context.clusterId, key);
  const hasChanges = (await journal.outstanding(context.clusterId)).length > 0;
  if (!hasChanges && ledger.state.startedAt === undefined) context.notice(NOTHING_TO_ROLL_BACK);
  // This ends loads that are still running, which the repair must not overtake.
  await journal.sweep(cluster).catch((error: unknown) => {
    if (!run.options.force) throw error;
  });

  const views = leftovers.views.map((view) => ({ ...view, status: 'UNKNOWN' as const }));
  const known = new Map([...ledger.state.views, ...views].map((view) => [subjectOf(view), view]));
  await ledger.update({
    startedAt: ledger.state.startedAt ?? clock.now(),
    tables: tablesToRollBack(leftovers),
    views: [...known.values()],
  });
}
