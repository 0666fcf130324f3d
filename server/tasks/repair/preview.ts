import { groupBy } from '../../../common/group-by.ts';
import type { RepairProperties, RepairTarget } from '../../../openapi/manager-api/repair.ts';
import { orAbsent } from '../../../openapi/manager-api/wire-values.ts';
import type { ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { TaskSpec } from '../../scheduler/task-kind.ts';
import { warnOfRareRepair } from './deadlines.ts';
import { scopeOf, type RepairScope } from './options.ts';
import { ClusterView } from './plan/cluster-view.ts';
import { planRepair } from './plan/plan-repair.ts';

export function previewRepair(
  clusters: ClusterConnector,
  purpose: RepairScope['purpose'],
  { clusterId, properties, periodMs }: TaskSpec<RepairProperties> & { periodMs?: number },
  signal: AbortSignal,
): Promise<RepairTarget> {
  return clusters.use(clusterId, async (cluster) => {
    const scope = scopeOf(purpose, properties);
    const view = await ClusterView.read(cluster, scope, signal);
    const { phases, leftOut, warnings } = await planRepair(view, scope, signal);
    const tables = phases.flat();
    if (periodMs !== undefined)
      warnings.push(...warnOfRareRepair(tables, periodMs, view.withoutCql));
    const allTables = groupBy(view.tables, (table) => table.keyspace);
    const { keyspace: _keyspace, ignore_down_hosts: _ignore, ...shown } = properties;
    return {
      ...shown,
      units: Array.from(
        groupBy(tables, (table) => table.keyspace),
        ([keyspace, chosen]) => ({
          Keyspace: keyspace,
          Tables: chosen.map(({ table }) => table),
          AllTables: chosen.length === allTables.get(keyspace)?.length,
        }),
      ),
      dc: view.dcs,
      ignore_hosts: orAbsent(view.ignored.map((node) => node.address)),
      left_out: orAbsent(leftOut),
      warnings: orAbsent(warnings),
    };
  });
}
