import type { TokenRange } from '../../../../common/tables/token.ts';
import { tabletsAtOnce, type NodeCapacity, type Pace } from './pace.ts';
import type { RingPlan, RingRange } from './ring-plan.ts';
import { TokenSet } from './token-set.ts';

/** Tokens travel in a URL. */
const MAX_TABLETS_PER_REQUEST = 500;

export interface TabletState {
  /** The table's tablets as they are now. */
  ring: RingPlan;
  /** Tokens that need no request. */
  settled: TokenSet;
  /** What each running request was sent, which may since have split, merged or moved. */
  running: readonly (readonly TokenRange[])[];
  capacityOf: (node: string) => NodeCapacity;
  /** The largest group that a tablet may join now. 0 holds it back. */
  largestGroup: (tablet: RingRange) => number;
}

/**
 * The requests to start now. With them no node has more tablets in flight than the intensity allows,
 * and no more requests run than `parallel`.
 */
export function nextTabletGroups(state: TabletState, pace: Pace): RingRange[][] {
  const { ring, running } = state;
  const slots = (pace.parallel || ring.maxParallel) - running.length;
  if (slots <= 0) return [];
  const tablets = tabletsThatFit(state, pace);
  const isUntouched =
    tablets.length === ring.ranges.length &&
    tablets.every(
      (tablet) => state.largestGroup(tablet) >= tablets.length && sameFilter(tablet, tablets[0]!),
    );
  if (pace.intensity === 0 && isUntouched) return [tablets];

  // Several requests rather than one, so that a slow tablet keeps few others waiting.
  const size = Math.min(Math.ceil(tablets.length / slots), MAX_TABLETS_PER_REQUEST);
  const groups: { tablets: RingRange[]; room: number }[] = [];
  for (const tablet of tablets) {
    const room = Math.min(size, state.largestGroup(tablet));
    const group = groups.find(
      (open) =>
        open.tablets.length < Math.min(open.room, room) && sameFilter(tablet, open.tablets[0]!),
    );
    if (group) {
      group.tablets.push(tablet);
      group.room = Math.min(group.room, room);
    } else if (groups.length < slots) {
      groups.push({ tablets: [tablet], room });
    }
  }
  return groups.map((group) => group.tablets);
}

function tabletsThatFit(state: TabletState, pace: Pace): RingRange[] {
  const { ring, settled, capacityOf } = state;
  const inFlight = new TokenSet(state.running.flat());
  const room = new Map(
    Array.from(ring.rangesOfNode.keys(), (node) => [node, tabletsAtOnce(pace, capacityOf(node))]),
  );
  const take = ({ replicas }: RingRange): void => {
    for (const node of replicas.nodes) room.set(node, room.get(node)! - 1);
  };
  for (const tablet of ring.ranges) if (inFlight.overlaps(tablet)) take(tablet);

  const chosen: RingRange[] = [];
  for (const tablet of ring.ranges) {
    if (!tablet.replicas.nodes.every((node) => room.get(node)! >= 1)) continue;
    if (inFlight.overlaps(tablet) || settled.covers(tablet)) continue;
    if (state.largestGroup(tablet) === 0) continue;
    take(tablet);
    chosen.push(tablet);
  }
  return chosen;
}

/** A filtered repair does not let tombstones be collected, so only tablets that need one get it. */
function sameFilter(a: RingRange, b: RingRange): boolean {
  return a.replicas.narrowed === b.replicas.narrowed && a.replicas.partial === b.replicas.partial;
}
