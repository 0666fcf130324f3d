import { formatBytes } from '../../common/byte-size.ts';
import { NOT_REPAIRABLE } from '../../common/text/not-repairable.ts';
import { oneLine } from '../../common/text/printable.ts';
import { formatAge, SECOND } from '../../common/time/duration.ts';
import type {
  BackupAge,
  ClusterReport,
  ProtectionReport,
} from '../../openapi/manager-api/report.ts';
import { lines, section, type Lines } from '../format/lines.ts';
import { formatTime } from '../format/time.ts';
import { describePace } from './drill.ts';

const LABEL_WIDTH = 22;
const HEADLINES = { ok: 'PROTECTED', warning: 'NEEDS ATTENTION', critical: 'AT RISK' };

export function renderReport({ clusters }: ProtectionReport): string {
  if (clusters.length === 0) return lines('No cluster is managed; see "sctool cluster add".');
  return clusters.map(renderCluster).join('\n');
}

function renderCluster(report: ClusterReport): string {
  const { nodes, problems } = report;
  return lines(
    `Cluster: ${report.cluster_name} (${report.cluster_id})`,
    row('State', HEADLINES[report.state]),
    row('Last backup', ...report.backups.map(backupText)),
    row('Last content check', contentCheckText(report)),
    report.last_drill !== undefined && [
      row('Last drill', ...drillLines(report)),
      row('Tables never drilled', countText(report.undrilled_tables ?? null)),
    ],
    row('Tables not backed up', countText(report.uncovered_tables)),
    row('Repair deadlines', repairText(report)),
    row('Outstanding changes', countText(report.outstanding_changes)),
    row('Nodes up', nodes ? `${nodes.total - nodes.down.length} of ${nodes.total}` : 'unknown'),
    row('Failed tasks', countText(report.failed_tasks)),
    section(
      'Findings:',
      problems.map(({ severity, message }) => `${severity.toUpperCase()}: ${oneLine(message)}`),
    ),
  );
}

function row(label: string, first = 'none', ...more: string[]): Lines {
  return [
    `${label}:`.padEnd(LABEL_WIDTH) + first,
    more.map((text) => ' '.repeat(LABEL_WIDTH) + text),
  ];
}

function countText(items: readonly unknown[] | null): string {
  return items === null ? 'unknown' : String(items.length || 'none');
}

function backupText(backup: BackupAge): string {
  const { task, state, age_seconds, snapshot_tag, overdue_at, encryption_keys } = backup;
  const age = age_seconds === null ? 'none' : `${formatAge(age_seconds * SECOND)} ago`;
  const nextDue = `next due by ${formatTime(overdue_at)}`;
  const standing = {
    ok: nextDue,
    awaiting_first: nextDue,
    overdue: `overdue since ${formatTime(overdue_at)}`,
    damaged: snapshot_tag ? 'a later one is damaged' : 'damaged or lost',
    unscheduled: 'not scheduled',
  }[state];
  return `${task}: ${[age, snapshot_tag, encryption_keys && 'encrypted', standing].filter(Boolean).join(', ')}`;
}

function contentCheckText({ content_check: check }: ClusterReport): string {
  if (!check) return 'none';
  const found = check.damaged_files > 0 ? `bad files: ${check.damaged_files}` : 'no damage then';
  return `${formatTime(check.checked_at)}, ${formatBytes(check.read_bytes)} read, ${found}`;
}

function drillLines({ last_drill: drill }: ClusterReport): string[] {
  if (!drill) return [];
  const outcome = drill.passed
    ? `${drill.rows_found} of ${drill.rows_checked} sampled rows found`
    : 'FAILED';
  return [
    `${formatTime(drill.ended_at)}, ${drill.task}, ${outcome}`,
    ...(drill.pace ? [describePace(drill.pace)] : []),
  ];
}

function repairText({ repair }: ClusterReport): string {
  if (!repair) return 'unknown';
  const counts = ['overdue', 'near', 'never_repaired'].flatMap((state) => {
    const count = repair.at_risk.filter((table) => table.state === state).length;
    return count > 0 ? `${count} ${state.replace('_', ' ')}` : [];
  });
  const unrepairable = repair.not_repairable
    ? `; ${repair.not_repairable.length} ${NOT_REPAIRABLE}`
    : '';
  return `${counts.join(', ') || 'none near'}${unrepairable} (tables: ${repair.tables})`;
}
