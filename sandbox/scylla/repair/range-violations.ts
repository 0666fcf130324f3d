import type { Ring } from '../model/ring.ts';
import { isLocal } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { rangeAt, ringOf, vnodeRing } from '../ring/placement.ts';
import { unwrap, type TokenRange } from '../token.ts';
import type { RangeRepair } from './range-repair.ts';

/** What the node would accept of this request, and then do wrong or not at all. */
export function rangeViolations(repair: RangeRepair): string[] {
  const { state, node, keyspace, tables, ranges = [], parameters } = repair;
  const found = [
    ...repair.hosts.concat(repair.ignored).filter((host) => !state.nodeAt(host)),
    ...repair.datacenters.filter((dc) => !state.datacenters.includes(dc)),
  ].map((name) => `names ${name}, which is not in the cluster`);
  if (Number(parameters.ranges_parallelism) < 1) found.push('has ranges_parallelism below 1');
  const hasTablets = keyspace.initialTablets !== undefined;
  if (hasTablets && state.balancing.value) found.push('runs on tablets while balancing is on');
  if (repair.smallTable || isLocal(keyspace)) return found;

  const rings = hasTablets
    ? tables.map((table) => ringOf(state, table, node))
    : [vnodeRing(state, keyspace, node)];
  for (const ring of rings) {
    for (const range of ranges) {
      const problem = problemOf(range, ring, node);
      if (problem) found.push(`has the range ${range.start}:${range.end}, which ${problem}`);
    }
  }
  return found;
}

function problemOf(range: TokenRange, ring: Ring, node: ScyllaNode): string | undefined {
  if (range.start === range.end) return 'means the whole ring';
  if (isRounded(range.start, ring) || isRounded(range.end, ring)) return 'has lost precision';
  const home = rangeAt(ring, range.end);
  const crosses = unwrap(range).some(
    (part) => !unwrap(home).some(({ start, end }) => start <= part.start && part.end <= end),
  );
  if (crosses && ring.length > 1) return 'crosses a boundary of the ring';
  return home.replicas.includes(node) ? undefined : 'this node does not replicate';
}

// A token that went through a double is a near miss of one of the ring's.
function isRounded(token: bigint, ring: Ring): boolean {
  const { start, end } = rangeAt(ring, token);
  const double = Number(token);
  return (
    token !== start &&
    token !== end &&
    (double === Number(start) || double === Number(end)) &&
    (BigInt(double) === token || String(double) === String(token))
  );
}
