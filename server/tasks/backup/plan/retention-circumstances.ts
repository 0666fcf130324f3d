import { formatTable } from '../../../../common/tables/table-name.ts';
import type { Circumstances } from '../../../catalogue/retention.ts';
import { checkClock } from '../../../cluster/clock-check.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { Clock } from '../../../../common/time/clock.ts';
import { readTables } from '../../../schema/live/table-inventory.ts';
import { isWorthKeeping } from './target.ts';

/** What retention goes by besides the backups, as of now: an upload may have taken hours. */
export async function readCircumstances(
  cluster: ClusterConnection,
  clock: Clock,
  signal?: AbortSignal,
): Promise<Circumstances> {
  const topology = await cluster.readTopology(signal);
  const { now, problem } = checkClock(topology, clock.now());
  const { tables } = await readTables(cluster, topology, signal, 'optional');
  const names = new Set(
    tables.filter((table) => isWorthKeeping(table) && !table.internal).map(formatTable),
  );
  return { now: problem ? undefined : now, exists: (table) => names.has(formatTable(table)) };
}
