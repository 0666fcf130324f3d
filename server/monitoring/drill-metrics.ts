import type { Registry } from 'prom-client';
import { SECOND } from '../../common/time/duration.ts';
import type { DrillResult } from '../../openapi/manager-api/drill.ts';
import type { DrillLog } from '../catalogue/drill-log.ts';
import type { ClusterRegistry } from '../cluster/registry.ts';
import { addScrapedGauge, type Sample } from '../tasks/scraped-gauge.ts';

/** By the cluster that was backed up. One that has had no drill has no series. */
export function registerDrillMetrics(
  registry: Registry,
  { clusters, drills }: { clusters: ClusterRegistry; drills: DrillLog },
): void {
  function gauge(
    name: string,
    help: string,
    read: (drill: DrillResult, clusterId: string) => number | undefined | Promise<number>,
  ): void {
    addScrapedGauge(registry, `drill_${name}`, help, ['cluster'], async () => {
      const samples: Sample[] = [];
      for (const { id } of await clusters.list()) {
        const drill = await drills.standing(id);
        const value = drill && (await read(drill, id));
        if (value !== undefined) samples.push([{ cluster: id }, value]);
      }
      return samples;
    });
  }

  gauge('last_end', 'When the last drill ended, in Unix seconds.', ({ ended_at }) =>
    Math.floor(Date.parse(ended_at) / SECOND),
  );
  gauge('failed', '1 if the last drill failed.', ({ passed }) => Number(!passed));
  gauge(
    'rows_checked',
    'Sampled rows that the last drill looked for.',
    (drill) => drill.rows_checked,
  );
  gauge('rows_found', 'Sampled rows that the last drill found.', (drill) => drill.rows_found);
  gauge('bytes_per_second', 'The pace of the last drill.', ({ pace }) => pace?.bytes_per_second);
  gauge(
    'estimated_restore_seconds',
    'An estimate for loading the whole backup at that pace.',
    ({ pace }) => pace?.estimated_seconds,
  );
  gauge(
    'undrilled_tables',
    'Tables of the newest backups that no drill has passed.',
    async (_, id) => (await drills.undrilled(id)).length,
  );
}
