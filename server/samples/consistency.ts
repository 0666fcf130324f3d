import { sumOf } from '../../common/sum.ts';
import type { PageOptions } from '../cluster/cql-session.ts';
import type { Topology } from '../cluster/topology.ts';
import type { ClusterTable } from '../schema/live/table-inventory.ts';

export interface ReadLevel {
  consistency: PageOptions['consistency'];
  /** For the reading before the snapshot, where less will do. */
  firstConsistency?: PageOptions['consistency'];
  /** Why it does not reach every replica. */
  weak?: string;
}

const BY_COUNT = ['one', 'two', 'three'] as const;

/** Only a read of every replica shows that none has a later deletion. */
export function levelFor(
  { strategy }: Pick<ClusterTable, 'strategy'>,
  { nodes }: Topology,
): ReadLevel {
  const { class: _strategy, ...factors } = strategy ?? {};
  const places = Object.entries(factors)
    .map(([place, count]) => ({
      wanted: Number.parseInt(count),
      members: nodes.filter(({ dc }) => place === 'replication_factor' || dc === place),
    }))
    .filter(({ wanted }) => wanted !== 0);
  const holders = places.length > 0 ? places.flatMap(({ members }) => members) : nodes;
  if (holders.some(({ up }) => !up)) return { consistency: 'one', weak: 'a node was down' };
  if (!places.some(({ wanted, members }) => wanted > members.length)) return { consistency: 'all' };

  // ALL would wait for replicas that no node can be.
  const replicas = sumOf(places, ({ wanted, members }) => Math.min(wanted, members.length));
  const consistency = BY_COUNT[replicas - 1];
  return consistency
    ? { consistency }
    : { consistency: 'three', weak: 'its keyspace has more replicas than nodes' };
}
