import type { Clock } from '../../../common/time/clock.ts';
import type {
  RepairProgress,
  RepairProperties,
  TabletRepairProgress,
} from '../../../openapi/manager-api/repair.ts';
import type { ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { Journal } from '../../cluster/journal.ts';
import { tabletBalancing } from '../../cluster/tablet-balancing.ts';
import type { RunContext, TaskKind } from '../../scheduler/task-kind.ts';
import { freshAfterErrors } from './checkpoint.ts';
import { parseRepairOptions, scopeOf } from './options.ts';
import { previewRepair } from './preview.ts';
import { emptyRepairProgress, repairProgressOf, tabletProgressOf } from './progress.ts';
import type { RepairService } from './repair-service.ts';
import type { RepairRun } from './run-state.ts';

interface Parts {
  clusters: ClusterConnector;
  journal: Journal;
  repairs: RepairService;
  clock: Clock;
}

type Purpose = 'repair' | 'tablet_repair';

const RESTORES = ['restore', '1_1_restore'];

export function createRepairKind(parts: Parts): TaskKind<RepairProperties, RepairProgress> {
  return {
    ...commonParts(parts, 'repair', repairProgressOf),
    parse: parseRepairOptions,
    emptyProgress: emptyRepairProgress,
    forgetCluster: (clusterId) => parts.repairs.forget(clusterId),
    conflictsWith: ({ keyspace_replication }, { type }) =>
      type === 'tablet_repair'
        ? keyspace_replication !== 'vnodes'
        : type === 'repair' || RESTORES.includes(type),
  };
}

/** Every tablet table, at ScyllaDB's own pace. The task has no properties. */
export function createTabletRepairKind(
  parts: Parts,
): TaskKind<RepairProperties, TabletRepairProgress> {
  return {
    ...commonParts(parts, 'tablet_repair', tabletProgressOf),
    parse: () =>
      parseRepairOptions({
        keyspace: ['*'],
        keyspace_replication: 'tablets',
        intensity: 0,
        allow_empty: true,
      }),
    emptyProgress: () => ({ tables: [] }),
    conflictsWith: (_properties, { type }) => type === 'tablet_repair' || RESTORES.includes(type),
  };
}

function commonParts<Progress>(
  { clusters, journal, repairs, clock }: Parts,
  type: Purpose,
  progressOf: (run: RepairRun, isRunning: boolean) => Progress,
): Pick<TaskKind<RepairProperties, Progress>, 'type' | 'check' | 'preview' | 'run'> {
  return {
    type,
    preview: (task, signal) => previewRepair(clusters, type, task, signal),
    check: async (task, signal) => ({
      warnings: (await previewRepair(clusters, type, task, signal)).warnings ?? [],
    }),
    run: (context: RunContext<RepairProperties, Progress>) =>
      freshAfterErrors(
        context,
        () => clock.now(),
        () =>
          clusters.use(context.clusterId, (cluster) =>
            journal.during(cluster, { type, taskId: context.taskId }, async (changes) => {
              if (!context.properties.continue) await context.checkpoints.clear();
              await repairs.repair(
                {
                  cluster,
                  changes,
                  context,
                  trackProgress: (current) => context.trackProgress(current),
                  isBalancingPaused: async () =>
                    (await journal.outstanding(context.clusterId)).some(
                      ({ kind, inUse }) => kind === tabletBalancing.name && inUse,
                    ),
                },
                scopeOf(type, context.properties),
                progressOf,
              );
            }),
          ),
      ),
  };
}
