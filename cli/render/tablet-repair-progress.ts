import { count, formatPercent } from '../../common/text/figures.ts';
import { formatSpan, timeOf } from '../../common/time/wire-time.ts';
import type { TabletRepairProgress } from '../../openapi/manager-api/repair.ts';
import { type Column, left, right, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';
import type { ProgressKind } from './progress-kind.ts';
import { runHeader } from './run-header.ts';

type TableProgress = TabletRepairProgress['tables'][number];

const DETAIL_COLUMNS: Column<TableProgress>[] = [
  left('Started at', (row) => formatTime(row.started_at)),
  left('Completed at', (row) => formatTime(row.completed_at)),
  left('Error', (row) => row.error ?? ''),
];

export const tabletRepairProgress: ProgressKind<TabletRepairProgress> = {
  render: (run, { tables }, view) => [
    runHeader(run),
    table<TableProgress>(
      (tables ?? []).filter((row) => view.showsKeyspace(row.keyspace)),
      [
        left('Keyspace', (row) => row.keyspace),
        right('Table', (row) => row.table),
        left('Progress', stateOf),
        left('Duration', (row) => formatSpan(row.started_at, row.completed_at ?? run.end_time)),
        ...(view.details ? DETAIL_COLUMNS : []),
      ],
      { groupBy: (row) => row.keyspace },
    ),
  ],
  summary: ({ tables }) => `${count(tables?.length ?? 0, 'table')} repaired`,
};

function stateOf({
  error,
  started_at,
  completed_at,
  token_ranges,
  success,
}: TableProgress): string {
  if (error) return 'failed';
  if (timeOf(completed_at) || (token_ranges && success === token_ranges)) return 'done';
  if (!timeOf(started_at)) return '-';
  return token_ranges ? `running (${formatPercent(token_ranges, success ?? 0)})` : 'running';
}
