import { formatBytes } from '../../common/byte-size.ts';
import { formatPercent } from '../../common/text/figures.ts';
import { formatSpan } from '../../common/time/wire-time.ts';
import type { OneToOneRestoreProgress } from '../../openapi/manager-api/restore.ts';
import { oneToOneGauge } from '../../openapi/manager-api/run-gauge.ts';
import type { RunReply } from '../../openapi/manager-api/run.ts';
import type { Lines } from '../format/lines.ts';
import { type Column, left, spacedTable, table } from '../format/table.ts';
import type { ProgressKind, ProgressView } from './progress-kind.ts';
import { runHeader } from './run-header.ts';
import { describeVerification, verificationLines } from './verification.ts';

type TableStep = OneToOneRestoreProgress['tables'][number];
type ViewStep = OneToOneRestoreProgress['views'][number];

export const oneToOneProgress: ProgressKind<OneToOneRestoreProgress> = {
  render: (run, progress, view) => [
    runHeader(run, oneToOneGauge(progress).stage),
    'Progress: ',
    view.details ? details(run, progress, view) : totals(run, progress),
    verificationLines(progress.verification, view),
  ],
  summary: (progress) =>
    `${formatBytes(oneToOneGauge(progress).done)} restored${describeVerification(progress.verification)}`,
};

function totals(run: RunReply, progress: OneToOneRestoreProgress): Lines {
  const percent = (total: number, done: number): string =>
    total === 0 && run.status !== 'DONE' ? '-' : formatPercent(total, done);
  const { total, done } = oneToOneGauge(progress);
  const views = progress.views ?? [];
  return [
    `  Tables: ${percent(total, done)}`,
    `  Views:  ${percent(views.length, views.filter((row) => row.status === 'done').length)}`,
  ];
}

function details(run: RunReply, progress: OneToOneRestoreProgress, view: ProgressView): Lines {
  const shows = (row: TableStep): boolean => view.showsKeyspace(row.keyspace);
  const keyspace = left<TableStep>('Keyspace', (row) => row.keyspace);
  const outcome: Column<TableStep>[] = [
    left('Duration', (row) => formatSpan(row.started_at, row.completed_at ?? run.end_time)),
    left('Status', (row) => row.status),
  ];
  return [
    table<TableStep>((progress.tables ?? []).filter(shows), [
      keyspace,
      left('Table', (row) => row.table),
      left('Size', (row) => formatBytes(row.size)),
      left('Restored', (row) => formatBytes(row.restored)),
      ...outcome,
    ]),
    spacedTable<ViewStep>((progress.views ?? []).filter(shows), [
      keyspace,
      left('View', (row) => row.view),
      left('Type', (row) => row.view_type),
      ...outcome,
    ]),
  ];
}
