import { count, formatPercent } from '../../common/text/figures.ts';
import { formatElapsed, timeOf } from '../../common/time/wire-time.ts';
import type { RangeCounts, RepairProgress } from '../../openapi/manager-api/repair.ts';
import { field, type Lines, section } from '../format/lines.ts';
import { left, right, spacedTable, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';
import type { ProgressKind, ProgressView } from './progress-kind.ts';
import { runHeader } from './run-header.ts';

type TableProgress = RepairProgress['tables'][number];

const byKeyspace = { groupBy: (row: TableProgress) => row.keyspace };

export const repairProgress: ProgressKind<RepairProgress> = {
  render: (run, progress, view) => [runHeader(run), repairLines(progress, view)],
  summary: ({ tables }) => `${count(tables?.length ?? 0, 'table')} repaired`,
};

/** All of a repair's report but its run; a restore's report holds one too. */
export function repairLines(progress: RepairProgress, view: ProgressView): Lines {
  const shown = (tables: readonly TableProgress[] | null): TableProgress[] =>
    (tables ?? []).filter((row) => view.showsKeyspace(row.keyspace));
  const hosts = view.details ? (progress.hosts ?? []) : [];
  return [
    `Progress:\t${overallPercent(progress)}`,
    `Intensity:\t${setting(progress.intensity, progress.max_intensity)}`,
    `Parallel:\t${setting(progress.parallel, progress.max_parallel)}`,
    field('Host:\t', progress.host),
    section('Datacenters:\t', progress.dcs),
    spacedTable(
      shown(progress.tables),
      [
        left('Keyspace', (row) => row.keyspace),
        right('Table', (row) => row.table),
        left('Progress', percent),
        left('Duration', duration),
      ],
      byKeyspace,
    ),
    hosts
      .filter(({ host }) => view.showsHost(host))
      .map(({ host, tables }) => ['', `Host: ${host}`, hostTable(shown(tables))]),
  ];
}

function hostTable(rows: readonly TableProgress[]): Lines {
  return table(
    rows,
    [
      left('Keyspace', (row) => row.keyspace),
      left('Table', (row) => row.table),
      right('Progress', percent),
      right('Token Ranges', (row) => row.token_ranges),
      right('Success', (row) => row.success),
      right('Error', (row) => row.error),
      right('Started at', (row) => formatTime(row.started_at)),
      right('Completed at', (row) => formatTime(row.completed_at)),
      right('Duration', duration),
    ],
    byKeyspace,
  );
}

function overallPercent({ success_percentage, error_percentage }: RepairProgress): string {
  return success_percentage < 0 ? '-' : formatPercent(100, success_percentage, error_percentage);
}

/** The limit is known only while the repair runs, and a setting of 0 asks for it. */
function setting(value: number, limit: number): string {
  if (!limit) return String(value);
  return value === 0 || value >= limit ? `${limit}/${limit} (max)` : `${value}/${limit}`;
}

function percent({ token_ranges, success, error }: RangeCounts): string {
  return formatPercent(token_ranges, success, error);
}

function duration({ started_at, success, token_ranges, duration_ms }: RangeCounts): string {
  const byEarlierRun = timeOf(started_at) === undefined && success > 0 && success === token_ranges;
  return byEarlierRun ? 'done' : formatElapsed(duration_ms, Math.ceil);
}
