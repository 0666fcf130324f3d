import { mapSettled } from '../../../../common/concurrency.ts';
import { kindOf, unavailable } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { readRing, type ReplicatedRange } from '../../../cluster/ring.ts';
import type { Topology } from '../../../cluster/topology.ts';

const RINGS_AT_ONCE = 4;

/** By `keyspace.table`. */
export type TabletRings = ReadonlyMap<string, ReplicatedRange[]>;

/** Passes over tables that have been dropped. */
export async function readTabletRings(
  topology: Topology,
  tables: readonly TableName[],
  signal: AbortSignal,
): Promise<TabletRings> {
  const rings = new Map<string, ReplicatedRange[]>();
  await mapSettled(
    tables,
    async ({ keyspace, table }) => {
      try {
        const ring = await readRing(topology, { keyspace, table }, signal);
        rings.set(formatTable({ keyspace, table }), ring);
      } catch (error) {
        if (kindOf(error) !== 'not_found') throw error;
      }
    },
    RINGS_AT_ONCE,
  );
  return rings;
}

/**
 * A node that leaves the cluster gives its tablets away even while balancing is paused. A replica
 * that moves between two nodes' snapshots may be in neither, so each tablet needs one that stayed.
 * Gives a notice if some other replica moved.
 */
export function requireSteadyReplicas(
  before: TabletRings,
  after: TabletRings,
  taking: ReadonlySet<string>,
): string | undefined {
  const [lost, thinned] = [new Set<string>(), new Set<string>()];
  for (const [table, ring] of before) {
    for (const [was, is] of overlapping(ring, after.get(table) ?? [])) {
      const held = was.replicas.filter((hostId) => taking.has(hostId));
      const stayed = held.filter((hostId) => is.replicas.includes(hostId));
      if (stayed.length < held.length) (stayed.length === 0 ? lost : thinned).add(table);
    }
  }
  const moved = (tables: Set<string>): string =>
    `tablets of ${firstFew([...tables].sort())} moved during the snapshot`;
  if (lost.size > 0) {
    throw unavailable(
      `${moved(lost)}, which may lack their rows; if a node is leaving the cluster, back up once it has left`,
    );
  }
  return thinned.size > 0
    ? `${moved(thinned)}; the backup may hold fewer copies of their rows than there are replicas`
    : undefined;
}

/** Pairs the tablets of two rings by token, since they may have split or merged in between. */
function* overlapping(
  first: readonly ReplicatedRange[],
  second: readonly ReplicatedRange[],
): Generator<[ReplicatedRange, ReplicatedRange]> {
  let [at, otherAt] = [0, 0];
  for (;;) {
    const [one, other] = [first[at], second[otherAt]];
    if (!one || !other) return;
    yield [one, other];
    if (one.end <= other.end) at++;
    if (other.end <= one.end) otherAt++;
  }
}
