import type { Ring, RingRange } from '../model/ring.ts';
import { copiesOf, type Keyspace, type Replication, type Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import type { ClusterState } from '../state.ts';
import { compareTokens, firstAtOrAfter } from '../token.ts';

const vnodeRings = new WeakMap<Replication, { nodes: ClusterState['nodes']; ring: Ring }>();

/** `self` is the only replica of a local keyspace. */
export function ringOf(state: ClusterState, table: Table, self: ScyllaNode): Ring {
  return table.tablets?.ranges ?? vnodeRing(state, table.keyspace, self);
}

export function vnodeRing(state: ClusterState, { replication }: Keyspace, self: ScyllaNode): Ring {
  let cached = vnodeRings.get(replication);
  if (cached?.nodes !== state.nodes) {
    cached = { nodes: state.nodes, ring: buildRing(state.tokenOwners, replication) };
    vnodeRings.set(replication, cached);
  }
  if (replication.strategy !== 'LocalStrategy') return cached.ring;
  return cached.ring.map((range) => ({ ...range, replicas: [self] }));
}

export function rangeAt<Range extends RingRange>(ring: readonly Range[], token: bigint): Range {
  const range = ring[firstAtOrAfter(ring, token, ({ end }) => end)] ?? ring[0];
  if (!range) throw new Error('no node owns a token');
  return range;
}

function buildRing(nodes: ScyllaNode[], replication: Replication): Ring {
  const vnodes = nodes
    .flatMap((node) => node.tokens.map((token) => ({ node, token })))
    .sort((a, b) => compareTokens(a.token, b.token));
  // Going backward, each vnode's owner moves to the front of the order in which nodes follow it.
  let following = [...new Set(vnodes.map(({ node }) => node))];
  const ring: RingRange[] = [];
  for (const [index, { node, token }] of [...vnodes.entries()].reverse()) {
    following = [node, ...following.filter((other) => other !== node)];
    const start = vnodes.at(index - 1)?.token ?? token;
    ring.push({ start, end: token, replicas: chooseReplicas(following, replication) });
  }
  return ring.reverse();
}

/** The first of `candidates` that satisfy the replication, in distinct racks where possible. */
export function chooseReplicas(candidates: ScyllaNode[], replication: Replication): ScyllaNode[] {
  if (replication.strategy === 'SimpleStrategy') {
    return candidates.slice(0, copiesOf(replication.factors.replication_factor));
  }
  if (replication.strategy !== 'NetworkTopologyStrategy') return candidates;
  const chosen = Object.entries(replication.factors).flatMap(([dc, factor]) => {
    const local = candidates.filter(
      (node) => node.dc === dc && (!Array.isArray(factor) || factor.includes(node.rack)),
    );
    const firstOfRacks = local.filter(
      (node) => local.find(({ rack }) => rack === node.rack) === node,
    );
    return [...new Set([...firstOfRacks, ...local])].slice(0, copiesOf(factor));
  });
  return candidates.filter((node) => chosen.includes(node));
}
