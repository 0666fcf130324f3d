import type { ComponentChildren, VNode } from 'preact';
import { count } from '../../../common/text/figures.ts';
import { timeOf } from '../../../common/time/wire-time.ts';
import type { ClusterReport, ReportArea } from '../../../openapi/manager-api/report.ts';
import { clusterPath, runPath } from '../../api/paths.ts';
import { Badge, Icon, type Tone } from '../../components/badge.tsx';
import { Card, Fact } from '../../components/card.tsx';
import { RunningTasks } from '../../components/running-tasks.tsx';
import { When } from '../../components/when.tsx';
import { formatAmount } from '../../format.ts';

export const STATE_LOOKS = {
  ok: { tone: 'good', label: 'Protected' },
  notice: { tone: 'idle', label: 'Advice' },
  warning: { tone: 'warn', label: 'Needs attention' },
  critical: { tone: 'bad', label: 'At risk' },
} as const satisfies Record<string, { tone: Tone; label: string }>;

interface Finding {
  figure: ComponentChildren;
  detail?: string;
  /** There is nothing to call good, even if the report has no complaint. */
  blank?: boolean;
}

const UNKNOWN: Finding = { figure: 'Unknown', blank: true };

const TILES: {
  area: ReportArea;
  label: string;
  page: string;
  find: (report: ClusterReport) => Finding;
}[] = [
  { area: 'backup', label: 'Last backup', page: '/backups', find: lastBackup },
  { area: 'content_check', label: 'Content check', page: '/backups', find: contentCheck },
  { area: 'drill', label: 'Last drill', page: '', find: lastDrill },
  { area: 'coverage', label: 'Backup coverage', page: '', find: coverage },
  { area: 'repair', label: 'Repair', page: '/repair', find: repair },
  { area: 'nodes', label: 'Nodes', page: '', find: nodes },
  { area: 'changes', label: 'Changes left', page: '', find: changes },
];

export function ClusterCard({ report }: { report: ClusterReport }): VNode {
  const { cluster_id, cluster_name, state, problems } = report;
  const href = `#${clusterPath(cluster_id)}`;
  return (
    <Card
      title={
        <a class="cluster-name" href={href}>
          <bdi>{cluster_name || cluster_id}</bdi>
        </a>
      }
      aside={
        <span class="row">
          {report.suspended && <Badge tone="warn">Suspended</Badge>}
          <Badge tone={STATE_LOOKS[state].tone}>{STATE_LOOKS[state].label}</Badge>
        </span>
      }
    >
      <dl class="facts tiles">
        {TILES.map(({ area, label, page, find }) => {
          const { figure, detail, blank } = find(report);
          const severity = problems.find((problem) => problem.area === area)?.severity;
          return (
            <Fact label={label} detail={detail}>
              <Icon tone={severity ? STATE_LOOKS[severity].tone : blank ? 'idle' : 'good'} />
              <a href={href + page}>{figure}</a>
            </Fact>
          );
        })}
      </dl>
      <RunningTasks clusterId={cluster_id} />
      {problems.length > 0 && (
        <ul class="problems" aria-label="Problems">
          {problems.map(({ area, severity, message }) => {
            const failed =
              area === 'tasks'
                ? report.failed_tasks.find(({ task }) => message.includes(`${task} `))
                : undefined;
            return (
              <li class={severity === 'notice' ? 'muted' : undefined}>
                <Icon {...STATE_LOOKS[severity]} />
                <span class="prose">
                  {withCommands(message)}{' '}
                  {failed && (
                    <a href={`#${runPath({ cluster_id, type: failed.type, id: failed.task_id })}`}>
                      See the run
                    </a>
                  )}
                </span>
              </li>
            );
          })}
        </ul>
      )}
    </Card>
  );
}

/** Sets apart the commands and flags that a message names. */
function withCommands(message: string): ComponentChildren {
  const parts = message.split(/("sctool [^"]*"|(?<= )--[a-z-]+)/);
  return parts.map((part, index) => (index % 2 ? <code>{part.replaceAll('"', '')}</code> : part));
}

function lastBackup({ backups }: ClusterReport): Finding {
  const [newest] = backups
    .filter(({ taken_at }) => taken_at)
    .sort((a, b) => (timeOf(b.taken_at) ?? 0) - (timeOf(a.taken_at) ?? 0));
  if (!newest)
    return {
      figure: 'None',
      detail: backups.length > 0 ? 'awaiting the first' : 'none is scheduled',
      blank: true,
    };
  const overdue = backups.filter(({ state }) => state === 'overdue').length;
  return {
    figure: <When time={newest.taken_at} />,
    detail: overdue > 0 ? `${count(overdue, 'task')} overdue` : newest.task,
  };
}

function contentCheck({ content_check: check }: ClusterReport): Finding {
  if (!check) return { figure: 'Never', detail: 'nothing read back', blank: true };
  const { checked_at, damaged_files, read_bytes } = check;
  return {
    figure: <When time={checked_at} />,
    detail:
      damaged_files > 0
        ? count(damaged_files, 'bad file')
        : `${formatAmount(read_bytes)} read back`,
  };
}

function lastDrill({ last_drill: drill, undrilled_tables: undrilled }: ClusterReport): Finding {
  if (!drill) return { figure: 'Never', detail: 'nothing restored', blank: true };
  const rest = undrilled?.length ? `; ${count(undrilled.length, 'table')} never drilled` : '';
  return {
    figure: <When time={drill.ended_at} />,
    detail:
      (drill.passed ? `${drill.rows_found} of ${drill.rows_checked} rows found` : 'failed') + rest,
  };
}

function coverage({ uncovered_tables: tables }: ClusterReport): Finding {
  if (!tables) return UNKNOWN;
  return tables.length > 0
    ? { figure: count(tables.length, 'table'), detail: 'in no scheduled backup' }
    : { figure: 'All tables', detail: 'in a scheduled backup' };
}

function repair({ repair }: ClusterReport): Finding {
  if (!repair) return UNKNOWN;
  if (repair.tables === 0)
    return { figure: 'Not needed', detail: 'nothing is replicated', blank: true };
  return repair.at_risk.length > 0
    ? { figure: `${repair.at_risk.length} due`, detail: `of ${count(repair.tables, 'table')}` }
    : { figure: 'None due', detail: `of ${count(repair.tables, 'table')}` };
}

function nodes({ nodes }: ClusterReport): Finding {
  if (!nodes) return { ...UNKNOWN, detail: 'no agent answers' };
  const { total, down } = nodes;
  return {
    figure: `${total - down.length} of ${total} up`,
    detail: down.length > 0 ? `${down.length} down` : undefined,
  };
}

function changes({ outstanding_changes: { length } }: ClusterReport): Finding {
  return length > 0
    ? { figure: count(length, 'change'), detail: 'not yet taken back' }
    : { figure: 'None' };
}
