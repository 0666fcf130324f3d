import { formatBytes } from '../../common/byte-size.ts';
import { count, formatPercent } from '../../common/text/figures.ts';
import { formatAge, SECOND } from '../../common/time/duration.ts';
import type { DrillPace, DrillProgress, DrillTarget } from '../../openapi/manager-api/drill.ts';
import { describeStage, DRILL_STAGE_WORDS } from '../../openapi/manager-api/stage-words.ts';
import { formatRateLimits } from '../format/figures.ts';
import { field, lines, paragraph, section } from '../format/lines.ts';
import { formatTime } from '../format/time.ts';
import type { ProgressKind } from './progress-kind.ts';
import { runHeader } from './run-header.ts';
import { describeVerification, verificationLines } from './verification.ts';

export function renderDrillTarget(target: DrillTarget): string {
  const tables = target.tables.map(
    ({ keyspace, table, size, last_drill }) =>
      `${keyspace}.${table}: ${formatBytes(size)}, ${last_drill ? `last drilled ${formatTime(last_drill)}` : 'never drilled'}`,
  );
  return lines(
    paragraph('Drilled tables:', tables),
    target.waiting_tables > 0 && `${count(target.waiting_tables, 'table')} will have a later turn.`,
    [`Disk size: ~${formatBytes(target.Size)}`, ''],
    paragraph('Locations:', target.location),
    `Snapshot Tag:\t${target.snapshot_tag}`,
    `Source Cluster: ${target.source_cluster_id}`,
    section('Download Rate Limits:', formatRateLimits(target.rate_limit)),
  );
}

export const drillProgress: ProgressKind<DrillProgress> = {
  render: (run, progress, view) => [
    runHeader(run, describeStage(DRILL_STAGE_WORDS, progress.stage)),
    `Progress:\t${progress.size || run.status === 'DONE' ? formatPercent(progress.size, progress.restored) : '-'}`,
    field('Snapshot Tag:\t', progress.snapshot_tag),
    field('Pace:\t\t', progress.pace && describePace(progress.pace)),
    section(
      'Tables:',
      progress.keyspaces
        .filter(({ keyspace }) => view.showsKeyspace(keyspace))
        .flatMap(({ keyspace, tables }) =>
          tables.map(
            (row) =>
              `${keyspace}.${row.table}: ${formatBytes(row.size)}${row.error ? `; ${row.error}` : ''}`,
          ),
        ),
    ),
    verificationLines(progress.verification, view),
  ],
  summary: ({ snapshot_tag, restored, verification, pace }) =>
    `${formatBytes(restored)} of ${snapshot_tag} drilled${describeVerification(verification)}${pace ? `, at ${describePace(pace)}` : ''}`,
};

export function describePace({
  bytes_per_second,
  backup_size,
  estimated_seconds,
}: DrillPace): string {
  return `${formatBytes(bytes_per_second)}/s; an estimate for loading all ${formatBytes(backup_size)} is ${formatAge(estimated_seconds * SECOND)}`;
}
