import type { Registry } from 'prom-client';
import { SECOND } from '../../../common/time/duration.ts';
import { readNewestPoints } from '../../catalogue/newest-points.ts';
import type { Task } from '../../scheduler/task.ts';
import { addScrapedGauge, type Sample } from '../../tasks/scraped-gauge.ts';
import { makesBackups, recordedOverdueTime } from './backup-schedule.ts';
import { isWatched, standingFailure } from './failed-tasks.ts';
import type { ReportSources } from './reporter.ts';

/** The parts of the report that the server's own state answers, for alert rules. */
export function registerReportMetrics(
  registry: Registry,
  {
    clusters,
    records,
    journal,
    findings,
    store,
    clock,
    backupGraceMs,
  }: Pick<
    ReportSources,
    'clusters' | 'records' | 'journal' | 'findings' | 'store' | 'clock' | 'backupGraceMs'
  >,
): void {
  function taskGauge(name: string, help: string, read: (task: Task) => number | undefined): void {
    addScrapedGauge(registry, name, help, ['cluster', 'type', 'task'], () =>
      [...records.all()].filter(isWatched).flatMap((task): Sample[] => {
        const labels = { cluster: task.clusterId, type: task.type, task: task.id };
        const value = read(task);
        return value === undefined ? [] : [[labels, value]];
      }),
    );
  }

  function clusterGauge(name: string, help: string, read: (id: string) => Promise<number>): void {
    addScrapedGauge(registry, name, help, ['cluster'], async () =>
      Promise.all((await clusters.list()).map(async ({ id }) => [{ cluster: id }, await read(id)])),
    );
  }

  taskGauge('report_task_failed', '1 from a failure with no retry left until a success.', (task) =>
    standingFailure(task) ? 1 : 0,
  );
  taskGauge('report_backup_due', 'When the next backup is overdue, in Unix seconds.', (task) => {
    const time = recordedOverdueTime(task, backupGraceMs);
    return time === undefined ? undefined : Math.floor(time / SECOND);
  });
  addScrapedGauge(
    registry,
    'report_backup_age_seconds',
    "Time since the snapshot of the task's newest complete backup.",
    ['cluster', 'type', 'task'],
    async () => {
      const samples: Sample[] = [];
      for (const cluster of records.clusterIds()) {
        const points = await readNewestPoints(store, cluster);
        for (const { id, type } of records.ofCluster(cluster).filter(makesBackups)) {
          const point = points.get(id);
          if (!point) continue;
          const age = Math.max(Math.floor((clock.now() - point.snapshotAt) / SECOND), 0);
          samples.push([{ cluster, type, task: id }, age]);
        }
      }
      return samples;
    },
  );
  clusterGauge(
    'report_damaged_backups',
    'Backups in which a validation found lost or bad files.',
    async (id) => new Set((await findings.list(id)).flatMap(({ tags }) => tags)).size,
  );
  clusterGauge(
    'report_outstanding_changes',
    'Temporary changes that no run is using.',
    async (id) => (await journal.outstanding(id)).filter(({ inUse }) => !inUse).length,
  );
}
