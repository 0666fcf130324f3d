import { messageOf } from '../../../common/errors.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { namingCluster } from '../../../common/text/suggested-command.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { formatDuration, MINUTE } from '../../../common/time/duration.ts';
import type { RepairStatus } from '../../../openapi/manager-api/repair.ts';
import type { ClusterReport, ProtectionReport } from '../../../openapi/manager-api/report.ts';
import { writeTime } from '../../../openapi/manager-api/wire-times.ts';
import { orAbsent } from '../../../openapi/manager-api/wire-values.ts';
import type { Catalogue } from '../../catalogue/catalogue.ts';
import type { DrillLog } from '../../catalogue/drill-log.ts';
import type { Findings } from '../../catalogue/findings.ts';
import { checkClock } from '../../cluster/clock-check.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { Journal } from '../../cluster/journal.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import type { RunHistory } from '../../scheduler/run-history.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import { labelOf, type Task } from '../../scheduler/task.ts';
import type { Store } from '../../store/store.ts';
import { isWorthKeeping } from '../../tasks/backup/plan/target.ts';
import { probeCluster } from '../../tasks/health/cluster-status.ts';
import type { RepairService } from '../../tasks/repair/repair-service.ts';
import { readLeftovers, withRestoreSettings } from '../../tasks/restore/changes/leftovers.ts';
import type { Suspensions } from '../../tasks/suspend/suspensions.ts';
import { writeOutstanding } from '../outstanding-changes.ts';
import { readContentCheck } from './content-check.ts';
import { downNodesOf } from './down-nodes.ts';
import { standingFailure } from './failed-tasks.ts';
import { readLastBackup, tasksToReport } from './last-backups.ts';
import { findProblems, type Facts, type Unknowns } from './problems.ts';
import { readUncoveredTables } from './uncovered-tables.ts';

/** What the report is read from. */
export interface ReportSources {
  clusters: ClusterRegistry;
  records: TaskRecords;
  history: RunHistory;
  journal: Journal;
  suspensions: Suspensions;
  repairs: RepairService;
  drills: DrillLog;
  catalogue: Catalogue;
  findings: Findings;
  store: Store;
  clock: Clock;
  backupGraceMs: number | undefined;
  probeTimeoutMs: number;
}

const TIME_LIMIT_MS = 2 * MINUTE;

/** Reports on one cluster, by its name or ID, or else on all of them. */
export async function readReport(
  sources: ReportSources,
  reference: string | undefined,
  signal: AbortSignal,
): Promise<ProtectionReport> {
  const chosen = reference
    ? [await sources.clusters.find(reference)]
    : await sources.clusters.list();
  const clusters = await Promise.all(
    chosen.map(({ id }) =>
      sources.clusters.use(id, (cluster) => reportOn(sources, cluster, signal)),
    ),
  );
  return {
    generated_at: writeTime(sources.clock.now()),
    // A server that has lost its state must not pass for one with nothing wrong.
    needs_attention: clusters.length === 0 || clusters.some(({ state }) => state !== 'ok'),
    clusters: clusters.sort((a, b) => a.cluster_name.localeCompare(b.cluster_name)),
  };
}

async function reportOn(
  sources: ReportSources,
  cluster: ClusterConnection,
  requestSignal: AbortSignal,
): Promise<ClusterReport> {
  const { records, repairs, catalogue, clock, backupGraceMs, probeTimeoutMs } = sources;
  const { id, name } = cluster.settings;
  const tasks = records.ofCluster(id);
  const timeLimit = AbortSignal.timeout(TIME_LIMIT_MS);
  const signal = AbortSignal.any([requestSignal, timeLimit]);
  const unknowns: Unknowns = {};
  const unknown =
    (area: keyof Unknowns) =>
    (error: unknown): undefined => {
      const late = `no answer within ${formatDuration(TIME_LIMIT_MS)}`;
      unknowns[area] = timeLimit.aborted ? late : messageOf(error);
    };

  const topology = await cluster.readTopology(signal).catch(unknown('nodes'));
  const clockProblem = topology && checkClock(topology, clock.now()).problem;
  const [lastBackups, nodes, uncovered, deadlines] = await Promise.all([
    Promise.all(
      tasksToReport(tasks).map((task) =>
        readLastBackup({ catalogue, clock, backupGraceMs }, task, topology, signal),
      ),
    ),
    topology && probeCluster({ ...cluster, readTopology: async () => topology }, probeTimeoutMs),
    topology && readUncoveredTables(cluster, topology, tasks, signal).catch(unknown('coverage')),
    topology && repairs.status(id, signal).catch(unknown('repair')),
  ]);
  const damagedTags = [
    ...(await sources.findings.list(id)).flatMap(({ tags }) => tags),
    ...lastBackups
      .flatMap(({ stored = [], encrypted }) => encrypted ?? stored)
      .flatMap(({ state, tag }) => (state === 'damaged' ? tag : [])),
  ];

  const drilled = await sources.drills.tableTimes(id);
  const undrilled = deadlines?.allTables
    .filter((table) => isWorthKeeping(table) && !table.internal)
    .map(formatTable)
    .filter((table) => !drilled.get(table));
  const facts: Facts = {
    suspended: sources.suspensions.of(id) !== undefined,
    backups: lastBackups.map(({ row }) => row),
    content_check: await readContentCheck(sources.history, tasks),
    last_drill: (await sources.drills.standing(id)) ?? null,
    undrilled_tables: undrilled?.sort() ?? null,
    damaged_backups: [...new Set(damagedTags)].sort(),
    uncovered_tables: uncovered ?? null,
    repair: deadlines && !deadlines.warnings?.length ? tablesAtRisk(deadlines) : null,
    outstanding_changes: writeOutstanding(await sources.journal.outstanding(id), id, records) ?? [],
    nodes: nodes ? downNodesOf(nodes) : null,
    failed_tasks: tasks.flatMap(failedTaskOf),
  };
  const tables = deadlines?.allTables ?? [];
  const stranded =
    topology &&
    withRestoreSettings(
      tables,
      topology.capabilities,
      await readLeftovers(sources.journal, cluster),
    );
  const problems = findProblems({
    ...facts,
    lastBackups,
    tasks,
    unknowns,
    repairWarnings: deadlines?.warnings ?? [],
    tables: new Map(tables.map((table) => [formatTable(table), table])),
    strandedTables: stranded?.map(formatTable) ?? [],
    clockProblem,
    now: sources.clock.now(),
  }).map((problem) => ({ ...problem, message: namingCluster(problem.message, { id, name }) }));
  const worst = problems[0]?.severity ?? 'notice';
  const state = worst === 'notice' ? 'ok' : worst;
  return { cluster_id: id, cluster_name: name, state, problems, ...facts };
}

function tablesAtRisk({ tables }: RepairStatus): ClusterReport['repair'] {
  const atRisk = tables.filter(
    ({ state, internal }) =>
      state === 'near' ||
      state === 'overdue' ||
      // Some of the database's own tables, such as traces, are left unrepaired on purpose.
      (state === 'never_repaired' && !internal),
  );
  const urgency = (seconds: number | null): number => seconds ?? Number.MAX_SAFE_INTEGER;
  const unrepairable = tables.filter(({ state }) => state === 'not_repairable').map(formatTable);
  return {
    tables: tables.length,
    at_risk: atRisk.sort((a, b) => urgency(a.seconds_left) - urgency(b.seconds_left)),
    not_repairable: orAbsent(unrepairable),
  };
}

function failedTaskOf(task: Task): ClusterReport['failed_tasks'] {
  const failure = standingFailure(task);
  if (!failure) return [];
  const { time, cause } = failure;
  return [
    { task: labelOf(task), task_id: task.id, type: task.type, failed_at: writeTime(time), cause },
  ];
}
