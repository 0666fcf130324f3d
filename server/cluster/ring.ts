import { compareTokens, parseToken, type TokenRange } from '../../common/tables/token.ts';
import { describeRing } from '../../openapi/node-api/node.ts';
import { inSlices } from './in-slices.ts';
import type { Topology } from './topology.ts';

export interface ReplicatedRange extends TokenRange {
  /** Host IDs, down nodes too. */
  replicas: string[];
}

/**
 * The ring of a vnode keyspace, or of a tablet table if `table` is given, ordered by start token.
 * One range of a vnode ring wraps.
 */
export async function readRing(
  topology: Topology,
  target: { keyspace: string; table?: string },
  signal?: AbortSignal,
): Promise<ReplicatedRange[]> {
  const { hostIds, ranges } = await topology.askAny((node) =>
    node.agent.call(describeRing, target, { signal, once: true }),
  );
  const ring: ReplicatedRange[] = [];
  await inSlices(ranges, ({ start, end, replicas }) =>
    ring.push({
      start: parseToken(start),
      end: parseToken(end),
      replicas: replicas.flatMap((position) => hostIds[position] ?? []),
    }),
  );
  return ring.sort((a, b) => compareTokens(a.start, b.start));
}

/** The ring of a `SimpleStrategy` keyspace: each range is on its owner and on the next nodes. */
export function simpleRing(
  tokensByNode: ReadonlyMap<string, readonly bigint[]>,
  replicas: number,
): ReplicatedRange[] {
  const owners = [...tokensByNode]
    .flatMap(([hostId, tokens]) => tokens.map((token) => ({ hostId, token })))
    .sort((a, b) => compareTokens(a.token, b.token));
  const wanted = Math.min(replicas, new Set(owners.map(({ hostId }) => hostId)).size);
  return owners.map(({ token }, at) => {
    const holders = new Set<string>();
    for (let next = at; holders.size < wanted; next++)
      holders.add(owners[next % owners.length]!.hostId);
    return { start: owners.at(at - 1)!.token, end: token, replicas: [...holders] };
  });
}
