import type { Registry } from 'prom-client';
import type { Remover } from '../../catalogue/removal.ts';
import { addScrapedGauge, type Sample } from '../scraped-gauge.ts';

const TABLE = ['keyspace', 'table', 'host'];

const GAUGES = {
  snapshot: { help: '1 once the snapshot is taken.', labels: ['keyspace', 'host'] },
  files_size_bytes: { help: 'Bytes in the snapshot.', labels: TABLE },
  files_uploaded_bytes: { help: 'Bytes sent to the bucket.', labels: TABLE },
  files_skipped_bytes: { help: 'Bytes that the bucket held already.', labels: TABLE },
  files_failed_bytes: { help: 'Bytes that could not be sent.', labels: TABLE },
  files_count: { help: 'Files in the snapshot.', labels: TABLE },
  files_skipped_count: { help: 'Files that the bucket held already.', labels: TABLE },
  retention_locked_files: { help: 'Files given a retention lock.', labels: TABLE },
  purge_files: { help: 'Files to delete.', labels: ['host'] },
  purge_deleted_files: { help: 'Files deleted.', labels: ['host'] },
  versioned_files_count: {
    help: 'Stored files displaced by a reused name.',
    labels: ['node', 'keyspace', 'table'],
  },
  set_event_based_holds: { help: 'Files put under a hold.', labels: ['node', ...TABLE] },
  removed_event_based_holds: { help: 'Files released from a hold.', labels: ['node', ...TABLE] },
};
type GaugeName = keyof typeof GAUGES;
type Labels = Record<string, string>;

/** The figures of each cluster's latest backup, under ScyllaDB Manager's names. */
export class BackupMetrics {
  /** By gauge, then by label values. */
  readonly #series = new Map<string, Map<string, { labels: Labels; value: number }>>();

  constructor(registry: Registry) {
    for (const [name, { help, labels }] of Object.entries(GAUGES)) {
      const series = new Map<string, { labels: Labels; value: number }>();
      this.#series.set(name, series);
      addScrapedGauge(registry, `backup_${name}`, help, ['cluster', ...labels], () =>
        Array.from(series.values(), (one): Sample => [one.labels, one.value]),
      );
    }
  }

  set(name: GaugeName, labels: Labels & { cluster: string }, value: number): void {
    this.#series.get(name)?.set(Object.values(labels).join('\0'), { labels, value });
  }

  readonly showSweep: Remover['onSweep'] = (labels, { files, deleted }) => {
    this.set('purge_files', labels, files);
    this.set('purge_deleted_files', labels, deleted);
  };

  forget(cluster: string): void {
    for (const series of this.#series.values()) {
      for (const [key, { labels }] of series) if (labels.cluster === cluster) series.delete(key);
    }
  }

  /** Dashboards expect the last run's series to read -1, and those with a `node` label to go. */
  startRun(cluster: string): void {
    for (const series of this.#series.values()) {
      for (const [key, one] of series) {
        if (one.labels.cluster !== cluster) continue;
        if ('node' in one.labels) series.delete(key);
        else one.value = -1;
      }
    }
  }
}
