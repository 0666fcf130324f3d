import { isIP } from 'node:net';
import { normalizeAddress } from '../../common/address.ts';
import { invalid } from '../../common/errors.ts';
import { globFilter, tableFilter } from '../../common/glob.ts';
import { groupBy } from '../../common/group-by.ts';
import { parseInput } from '../../common/parse-input.ts';
import {
  repairProperties,
  type RepairProgress,
  type RepairProperties,
  type RepairTarget,
  type TabletRepairProgress,
} from '../../openapi/manager-api/repair.ts';
import type { ClusterConnector } from '../cluster/cluster-connection.ts';
import type { Journal } from '../cluster/journal.ts';
import { tabletBalancing } from '../cluster/tablet-balancing.ts';
import type { RawProperties, RunContext, TaskKind, TaskSpec } from '../scheduler/task-kind.ts';
import { ClusterView } from './cluster-view.ts';
import { warnOfRareRepair } from './deadlines.ts';
import { emptyRepairProgress, repairProgressOf, tabletProgressOf } from './progress.ts';
import { freshAfterErrors } from './repair-checkpoint.ts';
import type { RepairRun } from './repair-run.ts';
import type { RepairService } from './repair-service.ts';
import { planRepair, type RepairScope } from './select-tables.ts';

interface Parts {
  clusters: ClusterConnector;
  journal: Journal;
  repairs: RepairService;
}

type Purpose = 'repair' | 'tablet_repair';

const RESTORES = ['restore', '1_1_restore'];

export function createRepairKind(parts: Parts): TaskKind<RepairProperties, RepairProgress> {
  return {
    ...commonParts(parts, 'repair', repairProgressOf),
    parse: parseProperties,
    emptyProgress: emptyRepairProgress,
    forgetCluster: (clusterId) => parts.repairs.forget(clusterId),
    conflictsWith: ({ keyspace_replication }, { type }) =>
      type === 'tablet_repair'
        ? keyspace_replication !== 'vnodes'
        : type === 'repair' || RESTORES.includes(type),
  };
}

/** Every tablet table, at ScyllaDB's own pace. The task has no properties. */
export function createTabletRepairKind(
  parts: Parts,
): TaskKind<RepairProperties, TabletRepairProgress> {
  return {
    ...commonParts(parts, 'tablet_repair', tabletProgressOf),
    parse: () =>
      parseProperties({
        keyspace: ['*'],
        keyspace_replication: 'tablets',
        intensity: 0,
        allow_empty: true,
      }),
    emptyProgress: () => ({ tables: [] }),
    conflictsWith: (_properties, { type }) => type === 'tablet_repair' || RESTORES.includes(type),
  };
}

function commonParts<Progress>(
  { clusters, journal, repairs }: Parts,
  type: Purpose,
  progressOf: (run: RepairRun, isRunning: boolean) => Progress,
): Pick<TaskKind<RepairProperties, Progress>, 'type' | 'check' | 'preview' | 'run'> {
  return {
    type,
    preview: (task, signal) => previewRepair(clusters, type, task, signal),
    check: async (task, signal) => ({
      warnings: (await previewRepair(clusters, type, task, signal)).warnings ?? [],
    }),
    run: (context: RunContext<RepairProperties, Progress>) =>
      freshAfterErrors(context, () =>
        clusters.use(context.clusterId, (cluster) =>
          journal.during(cluster, { type, taskId: context.taskId }, async (changes) => {
            if (!context.properties.continue) await context.checkpoints.clear();
            await repairs.repair(
              {
                cluster,
                changes,
                context,
                trackProgress: (current) => context.trackProgress(current),
                isBalancingPaused: async () =>
                  (await journal.outstanding(context.clusterId)).some(
                    ({ kind, inUse }) => kind === tabletBalancing.name && inUse,
                  ),
              },
              scopeOf(type, context.properties),
              progressOf,
            );
          }),
        ),
      ),
  };
}

function parseProperties(raw: RawProperties): RepairProperties {
  const properties = parseInput(repairProperties, raw);
  const { keyspace, dc, host } = properties;
  // Compiling the patterns checks them.
  tableFilter(keyspace);
  globFilter(dc);
  if (host !== '' && isIP(normalizeAddress(host)) === 0) {
    throw invalid(`host: ${JSON.stringify(host)} is not an IP address`);
  }
  return properties;
}

function scopeOf(purpose: Purpose, properties: RepairProperties): RepairScope {
  return { ...properties, purpose, selects: tableFilter(properties.keyspace) };
}

function previewRepair(
  clusters: ClusterConnector,
  purpose: Purpose,
  { clusterId, properties, periodMs }: TaskSpec<RepairProperties> & { periodMs?: number },
  signal: AbortSignal,
): Promise<RepairTarget> {
  return clusters.use(clusterId, async (cluster) => {
    const scope = scopeOf(purpose, properties);
    const view = await ClusterView.read(cluster, scope, signal);
    const { phases, leftOut, warnings } = await planRepair(view, scope, signal);
    const tables = phases.flat();
    if (periodMs !== undefined)
      warnings.push(...(await warnOfRareRepair(cluster, tables, periodMs)));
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
      ignore_hosts: unlessEmpty(view.ignored.map((node) => node.address)),
      left_out: unlessEmpty(leftOut),
      warnings: unlessEmpty(warnings),
    };
  });
}

function unlessEmpty<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}
