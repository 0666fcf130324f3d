import { formatTable } from '../../../common/tables/table-name.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import { summarize } from '../../../common/text/summarize.ts';
import { DAY, formatAge, SECOND } from '../../../common/time/duration.ts';
import { repairProperties } from '../../../openapi/manager-api/repair.ts';
import {
  REPORT_AREAS,
  type ClusterReport,
  type ReportArea,
  type ReportProblem,
} from '../../../openapi/manager-api/report.ts';
import { isRunning } from '../../../openapi/manager-api/wire-constants.ts';
import { withPlainKeys } from '../../../openapi/manager-api/wire-values.ts';
import {
  describeLeftOut,
  describeLostQuorum,
  describeRestoring,
} from '../../catalogue/shortfalls.ts';
import { isScheduled, type Task } from '../../scheduler/task.ts';
import { describeUnrepairable } from '../../schema/live/colocated-tables.ts';
import type { ClusterTable } from '../../schema/live/table-inventory.ts';
import { VALIDATE_TYPE } from '../../tasks/validate/kind.ts';
import { makesBackups } from './backup-schedule.ts';
import type { LastBackup } from './last-backups.ts';
import { describeDeadlines, describeDrill, describeFailure, describeOverdue } from './wording.ts';

export type Facts = Omit<ClusterReport, 'cluster_id' | 'cluster_name' | 'state' | 'problems'>;

/** Why a part of the report could not be read. */
export type Unknowns = Partial<Record<'nodes' | 'coverage' | 'repair', string>>;

interface Evidence extends Facts {
  lastBackups: LastBackup[];
  tasks: Task[];
  unknowns: Unknowns;
  repairWarnings: string[];
  /** By `keyspace.table`. */
  tables: ReadonlyMap<string, ClusterTable>;
  /** Tables with the settings that a restore gives them, though none is known to be at work. */
  strandedTables: string[];
  clockProblem?: string;
  now: number;
}

type Severity = ReportProblem['severity'];
type Verdicts = Generator<[Severity, string]>;

const SEVERITIES: Severity[] = ['critical', 'warning', 'notice'];
const CONTENT_CHECK_AGE_MS = 35 * DAY;
const DRILL_AGE_MS = 35 * DAY;

const JUDGES: Record<ReportArea, (evidence: Evidence) => Verdicts> = {
  backup: judgeBackups,
  content_check: judgeContent,
  drill: judgeDrill,
  coverage: judgeCoverage,
  repair: judgeRepair,
  changes: judgeChanges,
  nodes: judgeNodes,
  tasks: judgeTasks,
};

/** The worst first. What could not be read is a problem too, never a pass. */
export function findProblems(evidence: Evidence): ReportProblem[] {
  return REPORT_AREAS.flatMap((area) =>
    Array.from(JUDGES[area](evidence), ([severity, message]) => ({ area, severity, message })),
  ).sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}

function* judgeBackups({ backups, lastBackups, tasks }: Evidence): Verdicts {
  if (backups.every(({ overdue_at }) => overdue_at === null)) {
    const hasOne = backups.some(({ taken_at }) => taken_at !== null);
    const running = tasks.some((task) => makesBackups(task) && isRunning(task));
    yield [
      hasOne || running ? 'warning' : 'critical',
      'no backup is scheduled; add one with "sctool backup --cron @daily -L <location>"',
    ];
  }
  for (const backup of lastBackups) yield* judgeLastBackup(backup);
}

function* judgeLastBackup({ row, stored, unconfirmed }: LastBackup): Verdicts {
  const { task, state, age_seconds: age } = row;
  const newest = stored?.[0];
  const again = `take a new one with "sctool start ${task}"`;
  if (state === 'overdue')
    yield ['critical', describeOverdue(task, age === null ? undefined : age * SECOND)];
  if (state === 'awaiting_first')
    yield ['warning', `${task} has no complete backup yet; "sctool start ${task}" takes one now`];
  if (state === 'damaged') {
    yield [
      'critical',
      newest
        ? `the last backup of ${task}, ${newest.tag}, is damaged: ${summarize(newest.problems, '; ')}; ${again}`
        : `no backup of ${task} is in ${row.locations.join(', ')}, although it has made one; ${again}`,
    ];
  }
  if (unconfirmed !== undefined)
    yield ['warning', `cannot confirm the backups of ${task}: ${unconfirmed}`];
  const absent = newest?.record?.down_nodes.map(({ ip }) => ip) ?? [];
  if (absent.length > 0)
    yield ['notice', `the last backup of ${task} lacks nodes that were down: ${summarize(absent)}`];
  const { left_out, without_quorum, restoring } = newest?.record ?? {};
  const lacks = [
    ...describeLeftOut(left_out),
    ...describeLostQuorum(without_quorum),
    ...describeRestoring(restoring),
  ];
  for (const lack of lacks) yield ['warning', `the last backup of ${task} ${lack}`];
}

function* judgeContent({
  content_check: check,
  damaged_backups,
  backups,
  now,
}: Evidence): Verdicts {
  if (damaged_backups.length > 0) {
    yield [
      'warning',
      `damaged backups: ${summarize(damaged_backups)}; a new backup mends what the nodes still have, and "sctool backup delete -T <tag>" removes one that stays damaged`,
    ];
  }
  if (backups.every(({ taken_at }) => taken_at === null)) return;
  const advice = 'schedule "sctool backup validate --read-data=10"';
  const ageMs = check ? now - Date.parse(check.checked_at) : undefined;
  if (ageMs === undefined) yield ['notice', `no stored data has been read back; ${advice}`];
  else if (ageMs > CONTENT_CHECK_AGE_MS)
    yield ['notice', `stored data was last read back ${formatAge(ageMs)} ago; ${advice}`];
}

function* judgeDrill({
  last_drill: drill,
  undrilled_tables: undrilled,
  tasks,
  now,
}: Evidence): Verdicts {
  if (drill && !drill.passed) return yield ['critical', describeDrill(drill)];
  const since = drill
    ? Date.parse(drill.ended_at)
    : Math.min(
        ...tasks
          .filter((task) => makesBackups(task) && task.lastSuccess)
          .map(({ createdAt }) => createdAt),
      );
  if (now - since > DRILL_AGE_MS) {
    yield [
      'notice',
      `no drill has restored a backup for ${formatAge(now - since)}; schedule "sctool restore drill --cron @weekly -L <location>"`,
    ];
  }
  if (drill?.rows_found === 0)
    yield ['notice', `the last drill proves little: ${describeDrill(drill)}`];
  if (drill && undrilled?.length)
    yield ['notice', `no drill has restored ${summarize(undrilled)} yet`];
}

function* judgeCoverage({ uncovered_tables, backups, lastBackups, unknowns }: Evidence): Verdicts {
  if (unknowns.coverage !== undefined)
    yield ['warning', `cannot tell which tables are backed up: ${unknowns.coverage}`];
  // No wider task would take what the last backup had to leave out.
  const explained = lastBackups
    .flatMap(({ stored }) => stored?.[0]?.record?.left_out ?? [])
    .map(formatTable);
  const tables = uncovered_tables?.filter((table) => !explained.includes(table));
  // With no schedule at all, that is the one thing to say.
  if (tables?.length && backups.some(({ scheduled }) => scheduled)) {
    yield [
      'warning',
      `no scheduled backup covers ${summarize(tables)}; widen a task's --keyspace or --dc`,
    ];
  }
}

function* judgeRepair(evidence: Evidence): Verdicts {
  const { repair, repairWarnings, unknowns, tasks, now } = evidence;
  if (unknowns.repair !== undefined)
    yield ['warning', `cannot read the repair deadlines: ${unknowns.repair}`];
  for (const warning of repairWarnings) yield ['warning', warning];
  const atRisk = repair?.at_risk ?? [];
  for (const [state, severity] of [
    ['overdue', 'critical'],
    ['near', 'warning'],
  ] as const) {
    const tables = atRisk.filter((table) => table.state === state);
    if (tables.length > 0) yield [severity, describeDeadlines(state, tables)];
  }

  // Nothing that an operator does would clear a warning.
  if (repair?.not_repairable) yield ['notice', describeUnrepairable(repair.not_repairable)];

  const unrepaired = atRisk.filter(({ state }) => state === 'never_repaired');
  // A new schedule is given the tables' grace period to make its first pass.
  const awaited = unrepaired.filter((row) => {
    const table = evidence.tables.get(formatTable(row));
    const isNew = ({ createdAt }: Task): boolean =>
      now - createdAt < (row.gc_grace_seconds ?? 0) * SECOND;
    return table && tasks.some((task) => isScheduled(task) && isNew(task) && repairs(task, table));
  });
  const [coming, forgotten] = [awaited, unrepaired.filter((row) => !awaited.includes(row))].map(
    (rows) => summarize(rows.map(formatTable)),
  );
  if (awaited.length > 0)
    yield ['notice', `the first scheduled repair is still to come for ${coming}`];
  if (awaited.length < unrepaired.length)
    yield ['warning', `no full repair is on record for ${forgotten}; run "sctool repair"`];
}

function repairs({ type, properties }: Task, table: ClusterTable): boolean {
  if (type === 'tablet_repair') return table.replication === 'tablets';
  const scope =
    type === 'repair' ? repairProperties.safeParse(withPlainKeys(properties)).data : undefined;
  if (!scope || !['all', table.replication].includes(scope.keyspace_replication)) return false;
  try {
    return new TableSelection(scope.keyspace).has(table);
  } catch {
    // An imported task's patterns are unchecked. It fails with the reason when it runs.
    return false;
  }
}

function* judgeChanges({ outstanding_changes: changes, strandedTables }: Evidence): Verdicts {
  if (strandedTables.length > 0) {
    yield [
      'warning',
      `tombstone collection is off for ${summarize(strandedTables)}, as during a restore, but no restore is on record; if one was cut off, repair them, then put back their setting and their views`,
    ];
  }
  if (changes.length === 0) return;
  const descriptions = changes.map(({ description }) => description);
  yield [
    'warning',
    `changes are outstanding: ${summarize(descriptions, '; ')}; see "sctool status"`,
  ];
}

function* judgeNodes({ nodes, unknowns, clockProblem }: Evidence): Verdicts {
  if (clockProblem) yield ['critical', clockProblem];
  if (!nodes) yield ['critical', `the cluster cannot be reached: ${unknowns.nodes}`];
  else if (nodes.down.length > 0) {
    const causes = nodes.down.map(({ host, cause }) => `${host} (${cause})`);
    yield [
      nodes.down.length === nodes.total ? 'critical' : 'warning',
      `nodes down: ${summarize(causes)}; see "sctool status"`,
    ];
  }
}

function* judgeTasks({ suspended, failed_tasks }: Evidence): Verdicts {
  if (suspended) yield ['warning', 'the cluster is suspended; "sctool resume" lets its tasks run'];
  for (const { task, cause } of failed_tasks) {
    // What a validation finds is put right by other tasks, whose success does not clear its failure.
    const again = task.startsWith(`${VALIDATE_TYPE}/`)
      ? `; then check again with "sctool start ${task}"`
      : '';
    yield ['warning', describeFailure(task, cause) + again];
  }
}
