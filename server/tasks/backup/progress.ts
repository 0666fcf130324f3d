import { groupBy } from '../../../common/group-by.ts';
import { sumOf } from '../../../common/sum.ts';
import type {
  BackupFigures,
  BackupProgress,
  BackupStage,
} from '../../../openapi/manager-api/backup.ts';
import { orAbsent } from '../../../openapi/manager-api/wire-values.ts';
import type { TableUpload } from '../../../openapi/node-api/backup.ts';
import type { BackupMetrics } from './metrics.ts';
import type { BackupOptions } from './options.ts';

export const EMPTY_PROGRESS: BackupProgress = {
  ...figuresOf([]),
  snapshot_tag: '',
  stage: '',
  retention_lock_mode: '',
  override_retention_lock: false,
  retention_days: 0,
};

/** What a run has done so far, for `sctool progress` and for Prometheus. */
export class RunProgress {
  stage: BackupStage = 'INIT';
  samples: BackupProgress['samples'];
  roles: BackupProgress['roles'];
  readonly #cluster: string;
  readonly #properties: BackupOptions;
  readonly #metrics: BackupMetrics;
  #backup: { snapshot_tag: string; dcs?: string[] } = { snapshot_tag: '' };
  /** By host ID. */
  #nodes = new Map<string, { host: string; tables: TableUpload[] }>();

  constructor(cluster: string, properties: BackupOptions, metrics: BackupMetrics) {
    this.#cluster = cluster;
    this.#properties = properties;
    this.#metrics = metrics;
    metrics.startRun(cluster);
  }

  begin(tag: string, dcs: string[], nodes: readonly { hostId: string; address: string }[]): void {
    this.#backup = { snapshot_tag: tag, dcs };
    this.#nodes = new Map(
      nodes.map(({ hostId, address }) => [hostId, { host: address, tables: [] }]),
    );
  }

  tablesOf(hostId: string): TableUpload[] {
    return this.#nodes.get(hostId)?.tables ?? [];
  }

  update(hostId: string, tables: TableUpload[]): void {
    const node = this.#nodes.get(hostId);
    if (!node) return;
    node.tables = tables;
    const cluster = this.#cluster;
    for (const { keyspace, table, ...done } of tables) {
      const labels = { cluster, keyspace, table, host: node.host };
      this.#metrics.set('files_size_bytes', labels, done.size);
      this.#metrics.set('files_uploaded_bytes', labels, done.uploaded);
      this.#metrics.set('files_skipped_bytes', labels, done.skipped);
      this.#metrics.set('files_failed_bytes', labels, done.failed);
      this.#metrics.set('files_count', labels, done.files);
      this.#metrics.set('files_skipped_count', labels, done.skippedFiles);
      this.#metrics.set(
        'versioned_files_count',
        { cluster, node: hostId, keyspace, table },
        done.versionedFiles,
      );
    }
  }

  toWire(): BackupProgress {
    const nodes = [...this.#nodes.values()].filter(({ tables }) => tables.length > 0);
    const hosts = nodes.map(({ host, tables }) => ({
      ...figuresOf(tables),
      host,
      keyspaces: Array.from(
        groupBy(tables, ({ keyspace }) => keyspace),
        ([keyspace, own]) => ({
          ...figuresOf(own),
          keyspace,
          tables: own.map((one) => ({ ...figuresOf([one]), table: one.table, error: one.error })),
        }),
      ),
    }));
    const total = figuresOf(nodes.flatMap(({ tables }) => tables));
    return {
      ...total,
      completed_at: nodes.length === this.#nodes.size ? total.completed_at : null,
      ...this.#backup,
      hosts: orAbsent(hosts),
      stage: this.stage,
      samples: this.samples,
      roles: this.roles,
      retention_lock_mode: this.#properties.lockMode,
      override_retention_lock: this.#properties.overrideLock,
      retention_days: this.#properties.retention.days,
    };
  }
}

function figuresOf(tables: TableUpload[]): BackupFigures {
  const starts = tables.flatMap(({ startedAt }) => startedAt ?? []).sort((a, b) => a - b);
  const ends = tables.flatMap(({ completedAt }) => completedAt ?? []).sort((a, b) => b - a);
  const text = (ms?: number): string | null =>
    ms === undefined ? null : new Date(ms).toISOString();
  return {
    size: sumOf(tables, ({ size }) => size),
    uploaded: sumOf(tables, ({ uploaded }) => uploaded),
    skipped: sumOf(tables, ({ skipped }) => skipped),
    failed: sumOf(tables, ({ failed }) => failed),
    started_at: text(starts[0]),
    completed_at: ends.length === tables.length ? text(ends[0]) : null,
  };
}
