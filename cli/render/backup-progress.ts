import { formatBytes } from '../../common/byte-size.ts';
import { count, formatPercent } from '../../common/text/figures.ts';
import type { BackupFigures, BackupProgress } from '../../openapi/manager-api/backup.ts';
import { BACKUP_STAGE_WORDS, describeStage } from '../../openapi/manager-api/stage-words.ts';
import { field, type Lines, section } from '../format/lines.ts';
import { type Column, left, right, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';
import type { ProgressKind, ProgressView } from './progress-kind.ts';
import { describeRetentionLock } from './retention.ts';
import { runHeader } from './run-header.ts';

type HostProgress = NonNullable<BackupProgress['hosts']>[number];
type TableRow = HostProgress['keyspaces'][number]['tables'][number] & { keyspace: string };

const FIGURE_COLUMNS: Column<BackupFigures>[] = [
  right('Progress', percent),
  right('Size', (row) => formatBytes(row.size)),
  right('Success', (row) => formatBytes(row.uploaded + row.skipped)),
  right('Deduplicated', (row) => formatBytes(row.skipped)),
  right('Failed', (row) => formatBytes(row.failed)),
];

export const backupProgress: ProgressKind<BackupProgress> = {
  render(run, progress, view) {
    const hosts = (progress.hosts ?? []).filter(({ host }) => view.showsHost(host));
    return [
      runHeader(run, describeStage(BACKUP_STAGE_WORDS, progress.stage)),
      `Progress:\t${progress.size ? percent(progress) : '-'}`,
      field('Snapshot Tag:\t', progress.snapshot_tag),
      field('Row Samples:\t', describeSamples(progress.samples)),
      field('Roles:\t\t', describeRoles(progress.roles)),
      section('Datacenters:\t', progress.dcs),
      section('Retention Lock:', describeRetentionLock(progress)),
      section('Errors:', hosts.flatMap(errorsOf)),
      '',
      table<HostProgress>(hosts, [left('Host', (row) => row.host), ...FIGURE_COLUMNS]),
      view.details && hosts.map((host) => hostLines(host, view)),
    ];
  },
  summary: ({ snapshot_tag, size, uploaded, skipped }) =>
    size > 0
      ? `snapshot ${snapshot_tag}, ${formatBytes(size)} (${formatBytes(uploaded)} uploaded, ${formatBytes(skipped)} deduplicated)`
      : 'nothing to upload',
};

function percent({ size, uploaded, skipped, failed }: BackupFigures): string {
  return formatPercent(size, uploaded + skipped, failed);
}

function tablesOf(host: HostProgress): TableRow[] {
  return (host.keyspaces ?? []).flatMap(({ keyspace, tables }) =>
    (tables ?? []).map((row) => ({ ...row, keyspace })),
  );
}

function errorsOf(host: HostProgress): string[] {
  return tablesOf(host)
    .filter((row) => row.error)
    .map((row) => `${host.host} ${row.keyspace}.${row.table}: ${row.error}`);
}

function hostLines(host: HostProgress, view: ProgressView): Lines {
  const details = table<TableRow>(
    tablesOf(host).filter((row) => view.showsKeyspace(row.keyspace)),
    [
      left('Keyspace', (row) => row.keyspace),
      left('Table', (row) => row.table),
      ...FIGURE_COLUMNS,
      left('Started at', (row) => formatTime(row.started_at)),
      left('Completed at', (row) => formatTime(row.completed_at)),
    ],
    { groupBy: (row) => row.keyspace, leftTitles: true },
  );
  return ['', `Host: ${host.host}`, details];
}

function describeRoles(saved: BackupProgress['roles']): string | undefined {
  if (!saved) return undefined;
  const { roles, passwords, service_levels: levels } = saved;
  return `${count(roles, 'role')}, ${count(passwords, 'password')}, ${count(levels, 'service level')}`;
}

function describeSamples(samples: BackupProgress['samples']): string | undefined {
  if (!samples) return undefined;
  const { rows, tables, waiting } = samples;
  return `${count(rows, 'row')} of ${count(tables, 'table')}${waiting > 0 ? `; ${waiting} more in later runs` : ''}`;
}
