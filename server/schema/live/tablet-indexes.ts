import { mapSettled } from '../../../common/concurrency.ts';
import type { TableName } from '../../../common/tables/table-name.ts';
import { listKeyspaces, listTokens } from '../../../openapi/node-api/node.ts';
import { readRing } from '../../cluster/ring.ts';
import type { Topology } from '../../cluster/topology.ts';

/** A node without tokens holds no replicas, and its rack does not count. */
export async function countRacks({ live }: Topology, dc: string): Promise<number> {
  const racks = await mapSettled(
    live.filter((node) => node.dc === dc),
    async ({ agent, rack }) => ((await agent.call(listTokens, {})).length > 0 ? [rack] : []),
  );
  return new Set(racks.flat()).size;
}

/** Why the cluster would refuse an index on tablets that have so many replicas, if it would. */
export async function whyNoTabletIndexes(
  topology: Topology,
  replicasIn: (dc: string) => number,
): Promise<string | undefined> {
  const uneven = topology.limitation('viewsOnUnevenRacks');
  for (const dc of uneven ? topology.dcs : []) {
    if (replicasIn(dc) > 1 && replicasIn(dc) !== (await countRacks(topology, dc))) return uneven;
  }
  return topology.limitation('tabletViews');
}

export async function acceptsNewIndexes(topology: Topology, table: TableName): Promise<boolean> {
  const keyspaces = await topology.askAny(({ agent }) => agent.call(listKeyspaces, {}));
  if (keyspaces.find(({ name }) => name === table.keyspace)?.replication !== 'tablets') return true;
  const [tablet] = await readRing(topology, { keyspace: table.keyspace, table: table.table });
  const replicasIn = (dc: string): number =>
    tablet?.replicas.filter((hostId) => topology.node(hostId)?.dc === dc).length ?? 0;
  return (await whyNoTabletIndexes(topology, replicasIn)) === undefined;
}
