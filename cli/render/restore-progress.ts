import { formatBytes } from '../../common/byte-size.ts';
import { sumOf } from '../../common/sum.ts';
import { formatPercent } from '../../common/text/figures.ts';
import { SECOND } from '../../common/time/duration.ts';
import { formatElapsed, timeOf } from '../../common/time/wire-time.ts';
import type { RepairProgress } from '../../openapi/manager-api/repair.ts';
import type {
  RestoreByteCounts,
  RestoredView,
  RestoreProgress,
} from '../../openapi/manager-api/restore.ts';
import type { RunReply } from '../../openapi/manager-api/run.ts';
import { describeStage, RESTORE_STAGE_WORDS } from '../../openapi/manager-api/stage-words.ts';
import { field, type Lines, section } from '../format/lines.ts';
import { type Column, left, right, spacedTable, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';
import type { ProgressKind, ProgressView } from './progress-kind.ts';
import { pointLines } from './recovery-point.ts';
import { repairLines } from './repair-progress.ts';
import { rolesSections } from './roles-report.ts';
import { runHeader } from './run-header.ts';
import { describeVerification, verificationLines } from './verification.ts';

type HostProgress = RestoreProgress['hosts'][number];
type Load = NonNullable<RestoreProgress['loading']>[number];
type KeyspaceProgress = RestoreProgress['keyspaces'][number];

const FIGURE_COLUMNS: Column<RestoreByteCounts>[] = [
  right('Progress', percent),
  right('Size', (row) => formatBytes(row.size)),
  right('Success', (row) => formatBytes(row.restored)),
  right('Downloaded', (row) => formatBytes(row.downloaded)),
  right('Failed', (row) => formatBytes(row.failed)),
];

const ADOPTED_COLUMN: Column<KeyspaceProgress['tables'][number]> = right('Adopted', (row) =>
  formatBytes(row.adopted ?? 0),
);

export const restoreProgress: ProgressKind<RestoreProgress> = {
  render(run, progress, view) {
    const hosts = progress.hosts ?? [];
    const loads = (progress.loading ?? []).filter(({ host }) => view.showsHost(host));
    const keyspaces = (progress.keyspaces ?? []).filter((row) => view.showsKeyspace(row.keyspace));
    const adopted = sumOf(
      keyspaces.flatMap(({ tables }) => tables ?? []),
      (row) => row.adopted ?? 0,
    );
    return [
      'Restore progress',
      runHeader(run, describeStage(RESTORE_STAGE_WORDS, progress.stage)),
      `Progress:\t${progress.size || run.status === 'DONE' ? percent(progress) : '-'}`,
      field('Snapshot Tag:\t', progress.snapshot_tag),
      pointLines(progress.recovery_point),
      adopted > 0 && `Adopted:\t${formatBytes(adopted)}, without streaming`,
      section('Bandwidth:', [
        `Download:    ${downloadRate(hosts)}`,
        `Load&stream: ${loadRate(hosts)}`,
      ]),
      section('Loading:', loads.map(describeLoad)),
      rolesSections(progress.roles).map(([title, items]) => section(title, items)),
      section('Errors:', keyspaces.flatMap(errorsOf)),
      spacedTable<KeyspaceProgress>(keyspaces, [
        left('Keyspace', (row) => row.keyspace),
        ...FIGURE_COLUMNS,
      ]),
      view.details && [
        hostLines(hosts.filter(({ host }) => view.showsHost(host))),
        keyspaces.map(keyspaceLines),
      ],
      !!progress.repair_progress && postRestoreRepair(run, progress.repair_progress, view),
      viewLines(
        (progress.views ?? []).filter((row) => view.showsKeyspace(row.keyspace)),
        view.details,
      ),
      verificationLines(progress.verification, view),
    ];
  },
  summary: ({ snapshot_tag, restored, verification }) =>
    snapshot_tag &&
    `${restored > 0 ? `${formatBytes(restored)} ` : ''}restored from ${snapshot_tag}${describeVerification(verification)}`,
};

function percent({ size, restored, downloaded, failed }: RestoreByteCounts): string {
  if (size === 0) return '100%';
  const failures = failed > 0 ? ` / failed: ${Math.ceil((failed * 100) / size)}%` : '';
  return `${formatPercent(size, restored)} | ${formatPercent(size, downloaded)}${failures}`;
}

function downloadRate(hosts: readonly HostProgress[]): string {
  return rate(hosts, 'downloaded_bytes', 'download_duration');
}

function loadRate(hosts: readonly HostProgress[]): string {
  return rate(hosts, 'streamed_bytes', 'stream_duration');
}

function rate(
  hosts: readonly HostProgress[],
  bytes: 'downloaded_bytes' | 'streamed_bytes',
  duration: 'download_duration' | 'stream_duration',
): string {
  const ms = sumOf(hosts, (host) => host[duration]);
  if (ms === 0) return 'unknown';
  const shards = sumOf(hosts, (host) => host.shard_cnt);
  const perSecond = (sumOf(hosts, (host) => host[bytes]) * SECOND) / ms / (shards || 1);
  return `${formatBytes(Math.floor(perSecond))}/s${shards > 0 ? '/shard' : ''}`;
}

function describeLoad({ host, table: name, size, started_at }: Load): string {
  return `${host}: ${formatBytes(size)} of ${name}, since ${formatTime(started_at)}`;
}

function errorsOf({ keyspace, tables }: KeyspaceProgress): string[] {
  return (tables ?? [])
    .filter((row) => row.error)
    .map((row) => `${keyspace}.${row.table}: ${row.error}`);
}

function hostLines(hosts: readonly HostProgress[]): Lines {
  const rows = table(
    hosts,
    [
      left('Host', (row) => row.host),
      right('Shards', (row) => row.shard_cnt),
      right('Download bandwidth', (row) => downloadRate([row])),
      right('Download duration', (row) => formatElapsed(row.download_duration, Math.ceil)),
      right('Load&stream bandwidth', (row) => loadRate([row])),
      right('Load&stream duration', (row) => formatElapsed(row.stream_duration, Math.ceil)),
    ],
    { groupBy: (row) => row },
  );
  return rows.length > 0 && ['', 'Hosts info', rows];
}

function keyspaceLines({ keyspace, tables }: KeyspaceProgress): Lines {
  const rows = table<KeyspaceProgress['tables'][number]>(
    tables ?? [],
    [
      left('Table', (row) =>
        row.restored_as ? `${row.table} (as ${row.restored_as})` : row.table,
      ),
      ...FIGURE_COLUMNS,
      left('Started at', (row) => formatTime(row.started_at)),
      left('Completed at', (row) => formatTime(row.completed_at)),
      left('tombstone_gc mode', (row) => row.tombstone_gc),
      ...(tables?.some((row) => row.adopted) ? [ADOPTED_COLUMN] : []),
    ],
    { groupBy: (row) => row, leftTitles: true },
  );
  return ['', `Keyspace: ${keyspace}`, rows];
}

// The repair has no run of its own: until it is complete, it shares the restore's fate.
function postRestoreRepair(run: RunReply, repair: RepairProgress, view: ProgressView): Lines {
  const isComplete = timeOf(repair.completed_at) !== undefined && repair.error === 0;
  const header = runHeader({
    id: '',
    status: isComplete ? 'DONE' : run.status,
    start_time: repair.started_at,
    end_time: repair.completed_at ?? run.end_time,
  });
  return ['', 'Post-restore repair progress', header, repairLines(repair, view)];
}

function viewLines(views: readonly RestoredView[], withDefinitions: boolean): Lines {
  const described = views.map(({ keyspace, view, status, create_stmt }) => {
    const definition = withDefinitions ? `, Schema definition:\n  ${create_stmt}` : '';
    return `View: ${keyspace}.${view}, Status: ${status}${definition}`;
  });
  return described.length > 0 && ['', 'Restored views', described];
}
