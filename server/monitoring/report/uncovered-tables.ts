import { inContext } from '../../../common/errors.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { withPlainKeys } from '../../../openapi/manager-api/wire-values.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { coveredTables } from '../../cluster/coverage.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import { isScheduled, labelOf, type Task } from '../../scheduler/task.ts';
import { readTables, type ClusterTable } from '../../schema/live/table-inventory.ts';
import { findUnsavable } from '../../schema/live/table-storage.ts';
import { parseBackupOptions } from '../../tasks/backup/options.ts';
import { isWorthKeeping } from '../../tasks/backup/plan/target.ts';
import { makesBackups } from './backup-schedule.ts';

/** The user's tables that no scheduled backup would take, by its keyspaces and its datacenters. */
export async function readUncoveredTables(
  cluster: ClusterConnection,
  topology: Topology,
  tasks: readonly Task[],
  signal: AbortSignal,
): Promise<string[]> {
  const { tables } = await readTables(cluster, topology, signal);
  const left = new Set(tables.filter((table) => isWorthKeeping(table) && !table.internal));
  const unsavable = await findUnsavable(cluster, topology, [...left]);
  for (const task of tasks.filter(makesBackups).filter(isScheduled)) {
    const taken = await takenBy(task, topology, [...left], signal).catch((error: unknown) => {
      throw inContext(labelOf(task), error);
    });
    for (const table of taken) if (!unsavable.has(formatTable(table))) left.delete(table);
  }
  return [...left].map(formatTable).sort();
}

async function takenBy(
  task: Task,
  topology: Topology,
  tables: ClusterTable[],
  signal: AbortSignal,
): Promise<ClusterTable[]> {
  const properties = parseBackupOptions(withPlainKeys(task.properties) as RawProperties);
  const dcs = topology.selectDcs(properties.dcs);
  // Nodes that are down count too: the question is what the task is set to take.
  const nodes = topology.nodes.filter(({ dc }) => dcs.includes(dc));
  const wanted = tables.filter(properties.selection.has);
  return (await coveredTables(topology, { dcs, nodes }, wanted, signal)).tables;
}
