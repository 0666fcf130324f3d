import { formatDuration, MINUTE } from '../../common/duration.ts';
import { messageOf } from '../../common/errors.ts';
import { formatTable } from '../../common/table-name.ts';
import type { RepairStatus } from '../../openapi/manager-api/repair.ts';
import type { ClusterReport, ProtectionReport } from '../../openapi/manager-api/report.ts';
import { writeOutstanding } from '../api/task-wire.ts';
import { writeTime } from '../api/time-wire.ts';
import type { ClusterConnection } from '../cluster/cluster-connection.ts';
import { probeCluster } from '../health/cluster-status.ts';
import { labelOf, type Task } from '../scheduler/task.ts';
import { readContentCheck } from './content-check.ts';
import { downNodesOf } from './down-nodes.ts';
import { standingFailure } from './failed-tasks.ts';
import { readLastBackup, tasksToReport } from './last-backups.ts';
import type { ReportParts } from './parts.ts';
import { findProblems, type Facts, type Unknowns } from './problems.ts';
import { readUncoveredTables } from './uncovered-tables.ts';
import { namingCluster } from './wording.ts';

const TIME_LIMIT_MS = 2 * MINUTE;

/** Reports on one cluster, by its name or ID, or else on all of them. */
export async function readReport(
  parts: ReportParts,
  reference: string | undefined,
  signal: AbortSignal,
): Promise<ProtectionReport> {
  const chosen = reference ? [await parts.clusters.find(reference)] : await parts.clusters.list();
  const clusters = await Promise.all(
    chosen.map(({ id }) => parts.clusters.use(id, (cluster) => reportOn(parts, cluster, signal))),
  );
  return {
    generated_at: writeTime(parts.clock.now()),
    // A server that has lost its state must not pass for one with nothing wrong.
    needs_attention: clusters.length === 0 || clusters.some(({ state }) => state !== 'ok'),
    clusters: clusters.sort((a, b) => a.cluster_name.localeCompare(b.cluster_name)),
  };
}

async function reportOn(
  parts: ReportParts,
  cluster: ClusterConnection,
  requestSignal: AbortSignal,
): Promise<ClusterReport> {
  const { records, repairs, config } = parts;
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
  const [lastBackups, nodes, uncovered, deadlines] = await Promise.all([
    Promise.all(tasksToReport(tasks).map((task) => readLastBackup(parts, task, topology, signal))),
    topology &&
      probeCluster(
        { ...cluster, readTopology: async () => topology },
        config.healthcheck.max_timeout,
      ),
    topology && readUncoveredTables(cluster, topology, tasks, signal).catch(unknown('coverage')),
    topology && repairs.status(id, signal).catch(unknown('repair')),
  ]);
  const damagedTags = [
    ...(await parts.findings.list(id)).flatMap(({ tags }) => tags),
    ...lastBackups
      .flatMap(({ stored = [] }) => stored)
      .flatMap(({ state, tag }) => (state === 'damaged' ? tag : [])),
  ];

  const facts: Facts = {
    suspended: parts.suspensions.of(id) !== undefined,
    backups: lastBackups.map(({ row }) => row),
    content_check: await readContentCheck(parts.history, tasks),
    damaged_backups: [...new Set(damagedTags)].sort(),
    uncovered_tables: uncovered ?? null,
    repair: deadlines && !deadlines.warnings?.length ? tablesAtRisk(deadlines) : null,
    outstanding_changes: writeOutstanding(await parts.journal.outstanding(id), id, records) ?? [],
    nodes: nodes ? downNodesOf(nodes) : null,
    failed_tasks: tasks.flatMap(failedTaskOf),
  };
  const problems = findProblems({
    ...facts,
    lastBackups,
    tasks,
    unknowns,
    repairWarnings: deadlines?.warnings ?? [],
    now: parts.clock.now(),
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
    not_repairable: unrepairable.length > 0 ? unrepairable : undefined,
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
