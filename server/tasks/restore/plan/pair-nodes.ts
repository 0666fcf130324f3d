import { formatBytes } from '../../../../common/byte-size.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { measureDisk } from '../../../../openapi/node-api/node.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import { firstRepeated, type NodesMapping } from '../options.ts';
import type { IndexedNode } from './index-sources.ts';
import type { NodeTokens } from './placement.ts';

type MappedNode = NodesMapping[number]['source'];

/** A backed-up node, and the node of the cluster that has its place in the ring. */
export interface Twins {
  from: IndexedNode;
  to: LiveNode;
}

/**
 * Gives each backed-up node its twin, or the reason why there is none. Twins own the very same
 * tokens, and share datacenters and racks in the same way, whatever those are called.
 */
export function pairNodes(
  indexed: readonly IndexedNode[],
  nodes: readonly NodeTokens[],
  mapping?: NodesMapping,
): Twins[] | string {
  if (indexed.length !== nodes.length || (mapping ?? nodes).length !== nodes.length) {
    const rest = mapping
      ? `, the cluster ${nodes.length} and the mapping ${mapping.length}`
      : ` and the cluster ${nodes.length}`;
    return `the backup has ${indexed.length} node(s)${rest}`;
  }
  if (indexed.some(({ node }) => !node.rack || !node.shards))
    return 'the backup does not record racks and shards, as those before ScyllaDB Manager 3.5 do not';
  const links = mapping ?? linkByTokens(indexed, nodes);
  if (typeof links === 'string') return links;
  const clash = clashIn(links);
  if (clash) return clash;

  const twins: Twins[] = [];
  for (const { source, target } of links) {
    const from = indexed.find(({ id }) => id.hostId === source.host_id);
    const { node: to, tokens = [] } =
      nodes.find(({ node }) => node.hostId === target.host_id) ?? {};
    if (from?.id.dc !== source.dc || from.node.rack !== source.rack)
      return `the backup has no node ${formatNode(source)}`;
    if (to?.dc !== target.dc || to.rack !== target.rack)
      return `the cluster has no node ${formatNode(target)}`;
    if (textOf(tokens) !== textOf(from.node.tokens))
      return `${to.address} has other tokens than node ${source.host_id}`;
    if (to.description.shards !== from.node.shards)
      return `${to.address} has ${to.description.shards} shards, not the ${from.node.shards} of node ${source.host_id}`;
    if (!from.readers.some(({ node }) => node.hostId === to.hostId))
      return `${to.address} cannot read the files of node ${source.host_id} in ${from.location}`;
    twins.push({ from, to });
  }
  return twins;
}

/** A 1-1 restore wants disks as large as those that were backed up. Names one that is not. */
export async function findSmallerDisk(
  twins: readonly Twins[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const found = await mapSettled(twins, async ({ from, to }) => {
    const { totalBytes } = await to.agent.call(measureDisk, {}, { signal });
    if (totalBytes >= (from.node.diskBytes ?? 0)) return undefined;
    return `${to.address} has a disk of ${formatBytes(totalBytes)}, smaller than that of node ${from.id.hostId}`;
  });
  return found.find(Boolean);
}

export function linkOf({ from, to }: Twins): NodesMapping[number] {
  return {
    source: { dc: from.id.dc, rack: from.node.rack ?? '', host_id: from.id.hostId },
    target: { dc: to.dc, rack: to.rack, host_id: to.hostId },
  };
}

function linkByTokens(
  indexed: readonly IndexedNode[],
  nodes: readonly NodeTokens[],
): NodesMapping | string {
  const byTokens = new Map(nodes.map(({ node, tokens }) => [textOf(tokens), node]));
  const links: NodesMapping = [];
  for (const from of indexed) {
    const to = byTokens.get(textOf(from.node.tokens));
    if (!to) return `no node of the cluster has the tokens of node ${from.id.hostId}`;
    links.push(linkOf({ from, to }));
  }
  return links;
}

function clashIn(mapping: NodesMapping): string | undefined {
  function clashOf(what: string, nameOf: (node: MappedNode) => string): string | undefined {
    const links = new Map(
      mapping.map((link) => [`${nameOf(link.source)}=${nameOf(link.target)}`, link]),
    );
    for (const side of ['source', 'target'] as const) {
      const repeated = firstRepeated([...links.values()].map((link) => nameOf(link[side])));
      if (repeated) return `the ${side} ${what} ${repeated} is paired with more than one`;
    }
    return undefined;
  }
  const repeated = firstRepeated(mapping.map(({ source }) => source.host_id));
  return (
    clashOf('datacenter', ({ dc }) => dc) ??
    clashOf('rack', ({ dc, rack }) => `${dc}:${rack}`) ??
    clashOf('node', ({ host_id }) => host_id) ??
    (repeated && `node ${repeated} is mapped twice`)
  );
}

function textOf(tokens: readonly string[]): string {
  return tokens.toSorted().join();
}

function formatNode({ dc, rack, host_id }: MappedNode): string {
  return `${dc}:${rack}:${host_id}`;
}
