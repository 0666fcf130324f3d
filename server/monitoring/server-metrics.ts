import type { Registry } from 'prom-client';
import { SECOND } from '../../common/time/duration.ts';
import { VERSION } from '../../common/version.ts';
import { isRunning, STATUSES } from '../../openapi/manager-api/wire-constants.ts';
import type { ClusterRegistry } from '../cluster/registry.ts';
import type { TaskRecords } from '../scheduler/task-records.ts';
import type { Task } from '../scheduler/task.ts';
import { addScrapedGauge, type Sample } from '../tasks/scraped-gauge.ts';
import type { Suspensions } from '../tasks/suspend/suspensions.ts';

/** Each is read from the server's state at every scrape, so a restart changes none of them. */
export function registerServerMetrics(
  registry: Registry,
  {
    clusters,
    records,
    suspensions,
  }: { clusters: ClusterRegistry; records: TaskRecords; suspensions: Suspensions },
): void {
  const gauge = addScrapedGauge.bind(undefined, registry);

  function taskGauge(
    name: string,
    help: string,
    read: (task: Task) => Sample[],
    more: string[] = [],
  ): void {
    gauge(`scheduler_${name}`, help, ['cluster', 'type', 'task', ...more], () =>
      [...records.all()]
        .filter((task) => !task.deleted)
        .flatMap((task) =>
          read(task).map(([labels, value]): Sample => [
            { cluster: task.clusterId, ...labels, task: task.id, type: task.type },
            value,
          ]),
        ),
    );
  }

  gauge('server_current_version', 'Always 0; the label holds the version.', ['version'], () => [
    [{ version: VERSION }, 0],
  ]);
  gauge(
    'cluster_name',
    "Always 0; maps a cluster's name to its ID.",
    ['cluster', 'name'],
    async () =>
      (await clusters.list()).map(({ id, name }) => [{ cluster: id, name: name || id }, 0]),
  );
  gauge('scheduler_suspended', '1 while the cluster is suspended.', ['cluster'], async () =>
    (await clusters.list()).map(({ id }) => [{ cluster: id }, suspensions.of(id) ? 1 : 0]),
  );
  taskGauge('run_indicator', '1 while the task runs.', (task) => [[{}, isRunning(task) ? 1 : 0]]);
  taskGauge(
    'run_total',
    'Runs that ended with the status.',
    ({ runCounts }) => STATUSES.map((status) => [{ status }, runCounts[status] ?? 0]),
    ['status'],
  );
  taskGauge(
    'last_success',
    'Start of the last successful run, in Unix seconds.',
    ({ lastSuccess }) => (lastSuccess ? [[{}, Math.floor(lastSuccess.startTime / SECOND)]] : []),
  );
  taskGauge('failed_activations', 'Times that the task failed with no retry left.', (task) => [
    [{}, task.failedActivations],
  ]);
}
