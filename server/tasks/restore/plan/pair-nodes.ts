import { formatBytes } from '../../../../common/byte-size.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { invalid } from '../../../../common/errors.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { listTokens, measureDisk } from '../../../../openapi/node-api/node.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import { ignoresDatacenters, replicaCount } from '../../../schema/replication.ts';
import type { Schema } from '../../../schema/schema.ts';
import { firstRepeated, type NodesMapping } from '../options.ts';
import type { IndexedNode } from './index-sources.ts';
import type { Planning, TablePair } from './restore-plan.ts';

type MappedNode = NodesMapping[number]['source'];

function refuse(reason: string): Error {
  return invalid(
    `cannot restore 1-1: ${reason}; correct the nodes mapping, or use "sctool restore"`,
  );
}

/** Gives each backed-up node its twin, which must own the very same tokens. */
export async function pairNodes(
  { nodes, signal }: Planning,
  mapping: NodesMapping,
  indexed: readonly IndexedNode[],
): Promise<[IndexedNode, LiveNode][]> {
  if (indexed.length !== nodes.length || mapping.length !== nodes.length) {
    throw refuse(
      `the backup has ${indexed.length} node(s), the cluster ${nodes.length} and the mapping ${mapping.length}`,
    );
  }
  checkOneToOne(mapping, 'datacenter', ({ dc }) => dc);
  checkOneToOne(mapping, 'rack', ({ dc, rack }) => `${dc}:${rack}`);
  checkOneToOne(mapping, 'node', ({ host_id }) => host_id);
  const repeated = firstRepeated(mapping.map(({ source }) => source.host_id));
  if (repeated) throw refuse(`node ${repeated} is mapped twice`);

  return mapSettled(mapping, async ({ source, target }): Promise<[IndexedNode, LiveNode]> => {
    const from = indexed.find(({ id }) => id.hostId === source.host_id);
    const to = nodes.find(({ hostId }) => hostId === target.host_id);
    if (from && (!from.node.rack || !from.node.shards)) {
      throw refuse(
        'the backup does not record racks and shards, as those before ScyllaDB Manager 3.5 do not',
      );
    }
    if (from?.id.dc !== source.dc || from.node.rack !== source.rack) {
      throw refuse(`the backup has no node ${formatNode(source)}`);
    }
    if (to?.dc !== target.dc || to.rack !== target.rack) {
      throw refuse(`the cluster has no node ${formatNode(target)}`);
    }
    const differs = (what: string): Error => refuse(`${to.address} ${what} node ${source.host_id}`);
    const tokens = await to.agent.call(listTokens, {}, { signal });
    if (tokens.toSorted().join() !== from.node.tokens.toSorted().join())
      throw differs('has other tokens than');
    if (to.description.shards !== from.node.shards) {
      throw differs(`has ${to.description.shards} shards, not the ${from.node.shards} of`);
    }
    const { totalBytes } = await to.agent.call(measureDisk, {}, { signal });
    if (totalBytes < (from.node.diskBytes ?? 0)) {
      throw differs(`has a disk of ${formatBytes(totalBytes)}, smaller than that of`);
    }
    return [from, to];
  });
}

/** A node keeps only the rows that it owns, so each row must have the same replicas as before. */
export function checkSameReplicas(
  mapping: NodesMapping,
  pairs: readonly TablePair[],
  inventory: ReadonlyMap<string, ClusterTable>,
  schemas: { saved: Schema | undefined; target: Schema },
): void {
  const tablets = pairs.find(
    ({ target }) => inventory.get(formatTable(target))?.replication === 'tablets',
  );
  if (tablets) {
    throw invalid(
      `cannot restore 1-1: keyspace ${tablets.target.keyspace} uses tablets; leave it out with --keyspace, and restore it with "sctool restore"`,
    );
  }
  const dcs = new Map(mapping.map(({ source, target }) => [source.dc, target.dc]));
  for (const name of new Set(pairs.map(({ target }) => target.keyspace))) {
    const [before, now] = [
      schemas.saved?.find('keyspace', name),
      schemas.target.find('keyspace', name),
    ];
    if (!before || !now) continue;
    for (const [from, to] of dcs) {
      const [had, has] = [replicaCount(before, new Set([from])), replicaCount(now, new Set([to]))];
      if (had !== has)
        throw refuse(`keyspace ${name} had ${had} replicas in ${from} and has ${has} in ${to}`);
    }
    const isSameStrategy = ignoresDatacenters(before) === ignoresDatacenters(now);
    if (!isSameStrategy && !strategiesAgree(mapping, replicaCount(now))) {
      throw refuse(`keyspace ${name} had another replication strategy`);
    }
  }
}

/** Whether `SimpleStrategy` and `NetworkTopologyStrategy` choose the same replicas on these nodes. */
function strategiesAgree(mapping: NodesMapping, replicas: number): boolean {
  const haveOne = (place: 'dc' | 'rack'): boolean =>
    new Set(mapping.map(({ target }) => target[place])).size === 1;
  return haveOne('dc') && (haveOne('rack') || replicas === 1 || replicas >= mapping.length);
}

function checkOneToOne(
  mapping: NodesMapping,
  what: string,
  nameOf: (node: MappedNode) => string,
): void {
  const links = new Map(
    mapping.map(({ source, target }) => [
      `${nameOf(source)}=${nameOf(target)}`,
      { source, target },
    ]),
  );
  for (const side of ['source', 'target'] as const) {
    const repeated = firstRepeated([...links.values()].map((link) => nameOf(link[side])));
    if (repeated) throw refuse(`the ${side} ${what} ${repeated} is paired with more than one`);
  }
}

function formatNode({ dc, rack, host_id }: MappedNode): string {
  return `${dc}:${rack}:${host_id}`;
}
