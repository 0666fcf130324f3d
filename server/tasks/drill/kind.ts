import { kindOf, messageOf } from '../../../common/errors.ts';
import { referenceTo } from '../../../common/text/task-reference.ts';
import type { DrillProgress, DrillTarget } from '../../../openapi/manager-api/drill.ts';
import { writeTime } from '../../../openapi/manager-api/wire-times.ts';
import { DRILL_TYPE } from '../../catalogue/drill-log.ts';
import type { RunContext, TaskKind, TaskSpec } from '../../scheduler/task-kind.ts';
import { Ledger } from '../restore/ledger.ts';
import { emptyProgress } from '../restore/progress.ts';
import { pinnedBackup, scratchKeyspaces } from './changes/scratch-keyspaces.ts';
import type { DrillNeeds } from './needs.ts';
import { parseDrillOptions, type DrillOptions } from './options.ts';
import { previewDrill } from './preview.ts';
import { drillProgressOf, type DrillState } from './progress.ts';
import { runDrill } from './run.ts';

export function createDrillKind(needs: DrillNeeds): TaskKind<DrillOptions, DrillProgress> {
  const { clusters, journal, drills, clock } = needs;
  journal.register(scratchKeyspaces, pinnedBackup(needs.pins));

  async function preview(
    { clusterId, properties: options, periodMs }: TaskSpec<DrillOptions> & { periodMs?: number },
    signal: AbortSignal,
  ): Promise<DrillTarget> {
    return clusters.use(clusterId, (cluster) =>
      previewDrill({ needs, cluster, options, signal }, periodMs !== undefined),
    );
  }

  async function run(context: RunContext<DrillOptions, DrillProgress>): Promise<void> {
    const { clusterId, taskId, checkpoints, properties: options, signal } = context;
    await checkpoints.clear();
    const state: DrillState = {
      stage: 'INIT',
      ledger: await Ledger.open(checkpoints, ''),
      tables: [],
    };
    context.trackProgress(() => drillProgressOf(state));
    try {
      await clusters.use(clusterId, (cluster) =>
        journal.during(cluster, { type: DRILL_TYPE, taskId }, (changes) =>
          runDrill({ needs, cluster, options, signal, context, changes, state }),
        ),
      );
    } catch (error) {
      if (state.stage !== 'DONE') {
        const isFinal = context.lastAttempt || kindOf(error) === 'invalid';
        if (isFinal && !signal.aborted) await record(context, state, messageOf(error));
        throw error;
      }
    } finally {
      state.ledger.endRun();
    }
    await record(context, state);
  }

  async function record(
    { clusterId, taskId, runId, properties }: RunContext<DrillOptions, DrillProgress>,
    state: DrillState,
    cause?: string,
  ): Promise<void> {
    const { snapshot_tag, verification, pace } = drillProgressOf(state);
    const task = (await needs.tasks.tasksOfType(clusterId, DRILL_TYPE)).find(
      ({ id }) => id === taskId,
    );
    const result = {
      task: referenceTo({ type: DRILL_TYPE, id: taskId, name: task?.name }),
      task_id: taskId,
      run_id: runId,
      ran_on: clusterId,
      ended_at: writeTime(clock.now()),
      passed: cause === undefined,
      cause,
      snapshot_tag: snapshot_tag || undefined,
      tables: state.tables,
      rows_checked: verification?.rows_checked ?? 0,
      rows_found: verification?.rows_found ?? 0,
      pace,
    };
    await drills.record(state.sourceId ?? properties.sourceClusterId ?? clusterId, result, {
      known: state.known,
      verified: verification?.tables,
    });
  }

  return {
    type: DRILL_TYPE,
    parse: parseDrillOptions,
    check: async (task, signal) => ({ warnings: (await preview(task, signal)).warnings ?? [] }),
    preview,
    conflictsWith: (_properties, other) => other.type === DRILL_TYPE,
    run,
    emptyProgress: () => ({ ...emptyProgress(), stage: 'INIT' }),
    forgetCluster: (clusterId) => drills.forget(clusterId),
  };
}
