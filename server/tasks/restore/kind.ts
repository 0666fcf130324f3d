import type { Registry } from 'prom-client';
import { kindOf } from '../../../common/errors.ts';
import { restoreEnds } from '../../catalogue/safety-backups.ts';
import type {
  CheckedTask,
  RawProperties,
  RunContext,
  TaskKind,
  TaskSpec,
} from '../../scheduler/task-kind.ts';
import { createdSchema, finishedSchemas, stopAwaitingData } from './changes/created-schema.ts';
import { droppedView } from './changes/dropped-views.ts';
import { heldTombstones } from './changes/held-tombstones.ts';
import { pausedCompaction, stagedFiles } from './changes/node-changes.ts';
import { truncatedTable } from './changes/truncated-tables.ts';
import { noteGivenUp, truncationRecords } from './changes/truncation-record.ts';
import { unconfirmedViews } from './changes/unconfirmed-views.ts';
import { Ledger } from './ledger.ts';
import { restoreMetrics } from './metrics.ts';
import {
  checkUpdate,
  LATEST,
  parseOneToOneOptions,
  parseRestoreOptions,
  type RestoreOptions,
} from './options.ts';
import { fixLatest } from './plan/find-backup.ts';
import { previewRestore } from './preview.ts';
import { emptyProgress, oneToOneProgressOf, restoreProgressOf } from './progress.ts';
import { refuseIfRolledBack, rolledBack, runRollback } from './rollback.ts';
import type { RestoreNeeds } from './run-state.ts';
import { runRestore } from './run.ts';
import { admitTruncation, beginTruncatingRun, requireConfirmation } from './truncate-once.ts';

type Kind = TaskKind<RestoreOptions>;

interface Flavour extends Pick<Kind, 'emptyProgress'> {
  type: 'restore' | '1_1_restore';
  parse: Kind['parse'];
  progressOf: (ledger: Ledger) => unknown;
}

const FLAVOURS: Flavour[] = [
  { type: 'restore', parse: parseRestoreOptions, progressOf: restoreProgressOf, emptyProgress },
  {
    type: '1_1_restore',
    parse: parseOneToOneOptions,
    progressOf: oneToOneProgressOf,
    emptyProgress: () => ({ tables: [], views: [] }),
  },
];

const CONFLICTING_TYPES = new Set(['backup', 'repair', 'tablet_repair', 'restore', '1_1_restore']);

export function createRestoreKinds(needs: RestoreNeeds, metrics: Registry): Kind[] {
  needs.journal.register(
    createdSchema,
    droppedView,
    heldTombstones,
    pausedCompaction,
    stagedFiles,
    truncatedTable,
    unconfirmedViews,
  );
  return FLAVOURS.map((flavour) =>
    createKind(needs, flavour, restoreMetrics(metrics, flavour.type)),
  );
}

function createKind(
  needs: RestoreNeeds,
  { progressOf, ...flavour }: Flavour,
  published: Map<string, Ledger>,
): Kind {
  const { clusters, journal, pins } = needs;
  const { type } = flavour;

  const preview = (
    { clusterId, properties: options }: TaskSpec<RestoreOptions>,
    signal: AbortSignal,
  ) => clusters.use(clusterId, (cluster) => previewRestore({ needs, cluster, options, signal }));

  const unpin = ({ taskId, properties }: TaskSpec<RestoreOptions>): Promise<void> =>
    pins.release(properties.snapshot_tag, taskId);

  /** The tag is pinned before it is looked up, so that no purge can come between. */
  async function accept(
    task: TaskSpec<RestoreOptions> & { raw: RawProperties },
    signal: AbortSignal,
  ): Promise<CheckedTask> {
    const { clusterId, taskId, properties } = task;
    if (properties.rollback) return { warnings: (await preview(task, signal)).warnings ?? [] };
    requireConfirmation(properties);
    const fixed =
      properties.snapshot_tag === LATEST
        ? await clusters.use(clusterId, (cluster) =>
            fixLatest({ needs, cluster, options: properties, signal }),
          )
        : undefined;
    const pinned = { ...task, properties: { ...properties, ...fixed } };
    await pins.reserve(pinned.properties.snapshot_tag, { clusterId, type, taskId });
    try {
      const { warnings = [] } = await preview(pinned, signal);
      return { warnings, properties: fixed && { ...task.raw, ...fixed } };
    } catch (error) {
      await unpin(pinned);
      throw error;
    }
  }

  async function run(context: RunContext<RestoreOptions>): Promise<void> {
    const { clusterId, taskId, checkpoints, properties: options, signal } = context;
    await beginTruncatingRun(needs, context);
    if (!options.continue) await checkpoints.clear();
    const ledger = await Ledger.open(checkpoints, options.snapshot_tag);
    context.trackProgress(() => progressOf(ledger));
    await refuseIfRolledBack(needs, context);
    if (!options.rollback) {
      published.set(clusterId, ledger);
      await pins.pin(options.snapshot_tag, { clusterId, type, taskId });
    }
    try {
      await clusters.use(clusterId, (cluster) =>
        journal.during(cluster, { type, taskId }, (changes) => {
          const work = options.rollback ? runRollback : runRestore;
          return work({ needs, cluster, options, signal, context, changes, ledger });
        }),
      );
    } catch (error) {
      // A restore that can be continued keeps its backup from being purged.
      if (kindOf(error) === 'invalid' && ledger.state.startedAt === undefined) await unpin(context);
      throw error;
    } finally {
      ledger.endRun();
    }
    await unpin(context);
    await needs.store.delete(finishedSchemas, clusterId, taskId);
  }

  return {
    ...flavour,
    admit: (task) => admitTruncation(needs, task),
    async check(task, signal) {
      const { previous, properties } = task;
      if (previous) {
        // The restore may be under way, and would then fail checks that are meant for its start.
        checkUpdate(flavour.parse(previous), properties);
        return { warnings: [] };
      }
      return accept(task, signal);
    },
    preview,
    conflictsWith: (_properties, other) => CONFLICTING_TYPES.has(other.type),
    run,
    async abandon(task) {
      await unpin(task);
      if (task.properties.truncate) await noteGivenUp(needs.store, task, needs.clock.now());
      await stopAwaitingData(needs.store, task.clusterId, task.taskId);
    },
    async forgetCluster(clusterId) {
      published.delete(clusterId);
      await needs.store.clear(rolledBack, clusterId);
      await needs.store.clear(truncationRecords, clusterId);
      await needs.store.clear(restoreEnds, clusterId);
      await needs.store.clear(finishedSchemas, clusterId);
    },
  };
}
