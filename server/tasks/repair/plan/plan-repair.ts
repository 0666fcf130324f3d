import { combineErrors, invalid, kindOf, unavailable } from '../../../../common/errors.ts';
import type { TableName } from '../../../../common/tables/table-name.ts';
import { NOT_REPAIRABLE } from '../../../../common/text/not-repairable.ts';
import { isLive } from '../../../cluster/topology.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import { measureOnNodes } from '../../../schema/live/table-sizes.ts';
import type { RepairScope } from '../options.ts';
import type { ClusterView } from './cluster-view.ts';
import { tabletObstacle } from './down-nodes.ts';
import type { RingPlan } from './ring-plan.ts';
import { orderTables } from './table-order.ts';

export interface PlannedTable extends ClusterTable {
  ring: RingPlan;
  /** Bytes on all selected nodes together. */
  size: number;
}

export interface RepairPlan {
  /** Each phase ends before the next begins. */
  phases: PlannedTable[][];
  leftOut: (TableName & { reason: string })[];
  warnings: string[];
}

const MIGRATING = 'its keyspace is being migrated to tablets; finish the migration or roll it back';
export const UNREPAIRABLE_REASON = `it ${NOT_REPAIRABLE}`;

/** Checks everything that can be checked before a repair starts, and changes nothing. */
export async function planRepair(
  view: ClusterView,
  scope: RepairScope,
  signal: AbortSignal,
): Promise<RepairPlan> {
  requireCapableNodes(view, scope);
  const leftOut: RepairPlan['leftOut'] = [];
  const chosen: Omit<PlannedTable, 'size'>[] = [];
  for (const table of view.tables.filter((candidate) => isCandidate(candidate, scope))) {
    if (table.migrating && scope.purpose === 'restore') {
      throw invalid(`${table.keyspace}.${table.table} cannot be repaired while ${MIGRATING}`);
    }
    const found = await ringOrReason(view, table, signal);
    if (typeof found !== 'string') chosen.push({ ...table, ring: found });
    else leftOut.push({ keyspace: table.keyspace, table: table.table, reason: found });
  }

  const tabletTable = chosen.find((table) => table.replication === 'tablets');
  if (scope.host !== '' && tabletTable) {
    throw invalid(
      `host: tablets move between nodes, so --host cannot be used with the keyspace ${tabletTable.keyspace}; add --keyspace-replication vnodes`,
    );
  }
  const hasUnrepairable = leftOut.some(({ reason }) => reason === UNREPAIRABLE_REASON);
  if (chosen.length === 0 && !scope.allow_empty && !hasUnrepairable) {
    const [first] = leftOut;
    const cause = first
      ? `${first.keyspace}.${first.table} is left out because ${first.reason}`
      : `no replicated table matches ${describeFilter(scope)}`;
    const slips = scope.selection.whyEmpty(view.tables);
    const advice = slips.length > 0 ? slips : ['--allow-empty accepts this'];
    throw invalid([`nothing to repair: ${cause}`, ...advice].join('; '));
  }

  const sizes = await measureOnNodes([...view.nodes.values()].filter(isLive), chosen, signal);
  return {
    phases: orderTables(chosen.map((table, index) => ({ ...table, size: sizes[index]! }))),
    leftOut,
    warnings: warningsOf(view, scope, tabletTable !== undefined),
  };
}

function requireCapableNodes({ missing, topology }: ClusterView, scope: RepairScope): void {
  if (missing.length > 0) {
    const advice =
      scope.purpose === 'repair'
        ? 'bring them back, or repair without them with --ignore-down-hosts or --dc'
        : 'bring them back first';
    const { message } = combineErrors(missing.map((node) => node.problem));
    throw unavailable(`cannot repair with nodes down (${message}); ${advice}`);
  }
  if (scope.purpose === 'tablet_repair' && !topology.capabilities.tabletRepair) {
    throw invalid('a tablet repair task needs ScyllaDB 2025.1 or later; use "sctool repair"');
  }
}

function describeFilter({ keyspace, keyspace_replication: replication }: RepairScope): string {
  const patterns = `--keyspace ${keyspace.join(',') || '*'}`;
  return replication === 'all' ? patterns : `${patterns} and --keyspace-replication ${replication}`;
}

function isCandidate(table: ClusterTable, scope: RepairScope): boolean {
  const { replication, internal } = table;
  // That the nodes' own tables are not repaired needs no mention.
  if (replication === 'local' && internal) return false;
  const wanted = scope.keyspace_replication;
  return (wanted === 'all' || wanted === replication) && scope.selection.has(table);
}

async function ringOrReason(
  view: ClusterView,
  table: ClusterTable,
  signal: AbortSignal,
): Promise<RingPlan | string> {
  if (table.replication === 'local') return 'it is local to each node';
  if (table.migrating) return MIGRATING;
  if (table.companion === 'paxos') return UNREPAIRABLE_REASON;
  const ring = await view.ring(table, signal).catch((error: unknown) => {
    if (kindOf(error) !== 'not_found') throw error;
  });
  if (!ring) return 'it was dropped';
  // The weekly task of a one-node cluster has nothing to do, which is no error.
  if (view.topology.nodes.length === 1) return ring;
  if (ring.fewestReplicas < 2) return 'it has a single replica';
  if (view.isUnrepairable(table)) return UNREPAIRABLE_REASON;
  if (ring.fewestSelected < 2)
    return `some of it has fewer than two replicas in ${view.dcs.join(', ')}`;
  return ring.ranges.length > 0 ? ring : 'the node given with --host holds none of it';
}

function warningsOf(view: ClusterView, scope: RepairScope, hasTablets: boolean): string[] {
  const warnings = [...view.topology.releaseNotices, ...scope.selection.warnings(view.tables)];
  if (!view.hasCql) {
    warnings.push(
      'CQL cannot be used, so views may be repaired before their base tables; check the login with "sctool status"',
    );
  }
  if (scope.incremental_mode && hasTablets && !view.topology.capabilities.incrementalRepair) {
    warnings.push('--incremental-mode needs ScyllaDB 2025.4 or later; all data is repaired');
  }
  for (const { excluded, address } of view.ignored) {
    if (excluded) warnings.push(`${address} is excluded from the cluster, and so from this repair`);
  }
  const obstacle = hasTablets && tabletObstacle(view);
  return obstacle ? [...warnings, obstacle] : warnings;
}
