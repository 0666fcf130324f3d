import { messageOf } from '../../../common/errors.ts';
import type { BackupProgress } from '../../../openapi/manager-api/backup.ts';
import { BACKUP_TYPE } from '../../catalogue/backup-tasks.ts';
import { forgetNewestPoints } from '../../catalogue/newest-points.ts';
import { checkClock } from '../../cluster/clock-check.ts';
import type { RunContext, TaskKind } from '../../scheduler/task-kind.ts';
import {
  discardResumable,
  passingSnapshots,
  resumableSnapshots,
} from './changes/node-snapshots.ts';
import { parseBackupOptions, type BackupOptions } from './options.ts';
import { encryptedLocations } from './plan/check-keys.ts';
import { TagIssuer } from './plan/tags.ts';
import { resolveTarget } from './plan/target.ts';
import { previewBackup } from './preview.ts';
import { EMPTY_PROGRESS, RunProgress } from './progress.ts';
import { PLAN_CHECKPOINT, type BackupNeeds } from './run-state.ts';
import { runBackup } from './run.ts';
import { sampleTurns } from './stages/samples.ts';

export function createBackupKind(
  needs: BackupNeeds,
  tags = new TagIssuer(),
): TaskKind<BackupOptions, BackupProgress> {
  const { clusters, journal, turns, metrics, clock } = needs;
  journal.register(
    passingSnapshots,
    resumableSnapshots(() => clock.now()),
  );

  async function run(context: RunContext<BackupOptions, BackupProgress>): Promise<void> {
    const { clusterId, taskId, signal } = context;
    const progress = new RunProgress(clusterId, context.properties, metrics);
    context.trackProgress(() => progress.toWire());
    // A scheduled run stands for its own time. So does its retry, however early this one fails.
    if (context.trigger === 'scheduled') await context.checkpoints.delete(PLAN_CHECKPOINT);
    try {
      await turns.wait(clusterId, 'a backup', signal, () =>
        clusters.use(clusterId, (cluster) =>
          journal.during(cluster, { type: BACKUP_TYPE, taskId }, async (changes) => {
            const topology = await cluster.readTopology(signal);
            const beganAt = checkClock(topology, clock.now());
            if (beganAt.problem) context.notice(beganAt.problem);
            await runBackup({
              ...context,
              needs,
              tags,
              cluster,
              topology,
              beganAt,
              changes,
              progress,
            });
            progress.stage = 'DONE';
          }),
        ),
      );
    } catch (error) {
      // A snapshot left on a node that is down takes nothing from the backup.
      if (progress.stage !== 'DONE') throw error;
      context.notice(messageOf(error));
    }
  }

  return {
    type: BACKUP_TYPE,
    parse: parseBackupOptions,
    check: ({ clusterId, properties }, signal) =>
      clusters.use(clusterId, async (cluster) => {
        const topology = await cluster.readTopology(signal);
        const { warnings } = await resolveTarget(
          needs.store,
          cluster,
          topology,
          properties,
          signal,
        );
        return { warnings };
      }),
    preview: (task, signal) =>
      clusters.use(task.clusterId, (cluster) => previewBackup(needs, cluster, task, signal)),
    conflictsWith: (_properties, other) => other.type === BACKUP_TYPE,
    run,
    emptyProgress: () => EMPTY_PROGRESS,
    async forgetCluster(clusterId) {
      metrics.forget(clusterId);
      await needs.findings.forgetCluster(clusterId);
      await needs.store.clear(sampleTurns, clusterId);
      await needs.store.clear(encryptedLocations, clusterId);
      await forgetNewestPoints(needs.store, clusterId);
    },
    abandon: ({ clusterId, taskId }) =>
      clusters.use(clusterId, (cluster) =>
        discardResumable(journal, cluster, (snapshots) => snapshots.taskId === taskId),
      ),
  };
}
