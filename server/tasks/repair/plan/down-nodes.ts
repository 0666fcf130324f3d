import { formatTable } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import type { ClusterView } from './cluster-view.ts';

/** Of the whole cluster, whatever the repair selects. A lost agent does not hinder the database. */
function describeDown({ topology }: ClusterView): string | undefined {
  const down = topology.nodes.filter(({ up }) => !up);
  const problems = down.map(({ problem, address }) => problem?.message ?? address);
  return down.length > 0 ? summarize(problems, '; ') : undefined;
}

/**
 * Why no tablet can be repaired now. Each one's repair ends in a barrier over all nodes, and until
 * that is passed the cluster can change nothing else of its topology.
 */
export function tabletObstacle(view: ClusterView): string | undefined {
  const down = view.topology.capabilities.tabletRepair && describeDown(view);
  return down
    ? `${down}; tablets cannot be repaired while any node of the cluster is down, so bring it back or remove it, or add --keyspace-replication vnodes`
    : undefined;
}

/** A repair of ranges succeeds without the hints of a node that is down, but then frees nothing. */
export function warnOfKeptTombstones(view: ClusterView, tables: readonly ClusterTable[]): string[] {
  const down = describeDown(view);
  const names = tables
    .filter((table) => down && view.tombstonesAwaitRepair(table) === true)
    .map(formatTable);
  if (names.length === 0) return [];
  return [
    `this repair frees no tombstones of ${summarize(names)}, because that takes every node of the cluster (${down}); repair again once it is back or removed`,
  ];
}
