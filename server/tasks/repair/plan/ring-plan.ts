import { groupBy } from '../../../../common/group-by.ts';
import { sumOf } from '../../../../common/sum.ts';
import {
  compareTokens,
  MAX_TOKEN,
  MIN_TOKEN,
  type TokenRange,
} from '../../../../common/tables/token.ts';
import { inSlices } from '../../../cluster/in-slices.ts';
import { firstIndex, shareOfRing } from './token-set.ts';

/** Who takes part in a repair. Nodes are host IDs. */
export interface Selection {
  /** The DC of every node in the selected DCs. */
  dcOf: ReadonlyMap<string, string>;
  /** Down nodes that the repair goes on without. */
  ignored: ReadonlySet<string>;
  /** Only ranges that this node holds. */
  host?: string;
}

/** The replicas of a range, as far as they take part. Ranges with equal replicas share one. */
export interface ReplicaSet {
  /** Sorted. */
  nodes: readonly string[];
  /** Some replica is outside the selected DCs, or ignored. */
  narrowed: boolean;
  /** Some replica in the selected DCs is ignored. */
  partial: boolean;
}

export interface RingRange extends TokenRange {
  replicas: ReplicaSet;
}

/** Ranges that one job may carry together, and the nodes that such a job keeps busy. */
export interface RangeGroup {
  nodes: readonly string[];
  ranges: readonly RingRange[];
  share: number;
}

/** Groups by their `nodes`, joined with commas. */
export type Layout = ReadonlyMap<string, RangeGroup>;

/**
 * - `replica-set`: a group for each set of replicas.
 * - `coordinator`: as few groups as possible, each with one node that holds all of its ranges.
 * - `whole`: one group.
 */
export type Grouping = 'replica-set' | 'coordinator' | 'whole';

/** A ring as one repair sees it. All tables with this ring share the plan, however many they are. */
export class RingPlan {
  /** The selected ranges, by end token. */
  readonly ranges: RingRange[] = [];
  /** How many of the selected ranges each node takes part in. */
  readonly rangesOfNode = new Map<string, number>();
  /** Selected ranges with fewer than two replicas taking part. There is nothing to compare. */
  readonly lonelyRanges: RingRange[] = [];
  /** The fewest replicas that any range has. */
  fewestReplicas = Infinity;
  /** The fewest replicas that any range has in the selected DCs. */
  fewestSelected = Infinity;
  /** No range is left out. */
  hasAllRanges = true;
  /** The most jobs that can run at once with no node in two of them. */
  maxParallel = 1;
  readonly #layouts = new Map<Grouping, Promise<Layout>>();

  static async of(
    ring: readonly (TokenRange & { replicas: readonly string[] })[],
    { dcOf, ignored, host }: Selection,
  ): Promise<RingPlan> {
    const plan = new RingPlan();
    const sets = new Map<string, ReplicaSet>();
    await inSlices(ring, ({ start, end, replicas }) => {
      // No token lies between the two ends of the ring.
      if (start === MAX_TOKEN && end === MIN_TOKEN) return;
      const selected = replicas.filter((node) => dcOf.has(node));
      plan.fewestReplicas = Math.min(plan.fewestReplicas, replicas.length);
      plan.fewestSelected = Math.min(plan.fewestSelected, selected.length);
      if (host !== undefined && !selected.includes(host)) return;
      const nodes = selected.filter((node) => !ignored.has(node)).sort();
      const narrowed = nodes.length < replicas.length;
      const partial = nodes.length < selected.length;
      const key = [nodes, narrowed, partial].join();
      const set = sets.get(key) ?? { nodes, narrowed, partial };
      sets.set(key, set);
      plan.#add({ start, end, replicas: set });
    });
    plan.ranges.sort((a, b) => compareTokens(a.end, b.end));
    plan.hasAllRanges = plan.ranges.length === ring.length;
    plan.maxParallel = await maxParallel(sets.values(), [...plan.rangesOfNode.keys()], dcOf);
    return plan;
  }

  /** Every range but the lonely ones is in one group. */
  layout(grouping: Grouping): Promise<Layout> {
    const layout = this.#layouts.get(grouping) ?? groupRanges(this.ranges, grouping);
    this.#layouts.set(grouping, layout);
    return layout;
  }

  /** The selected range that holds `token`. */
  rangeAt(token: bigint): RingRange | undefined {
    const index = firstIndex(this.ranges.length, (at) => this.ranges[at]!.end >= token);
    const range = this.ranges[index] ?? this.ranges[0];
    if (!range) return undefined;
    const [after, upTo] = [token > range.start, token <= range.end];
    return (range.start < range.end ? after && upTo : after || upTo) ? range : undefined;
  }

  /** Whether this ring has a range with the same bounds and replicas. */
  has({ start, end, replicas }: RingRange): boolean {
    const own = this.rangeAt(end);
    return (
      own?.start === start &&
      own.end === end &&
      own.replicas.narrowed === replicas.narrowed &&
      own.replicas.nodes.join() === replicas.nodes.join()
    );
  }

  async equals(other: RingPlan): Promise<boolean> {
    if (other === this) return true;
    let same = other.ranges.length === this.ranges.length;
    await inSlices(other.ranges, (range) => (same &&= this.has(range)));
    return same;
  }

  #add(range: RingRange): void {
    const { nodes } = range.replicas;
    this.ranges.push(range);
    if (nodes.length < 2) this.lonelyRanges.push(range);
    for (const node of nodes) this.rangesOfNode.set(node, (this.rangesOfNode.get(node) ?? 0) + 1);
  }
}

export function nodesOf(ranges: readonly RingRange[]): readonly string[] {
  const sets = new Set(ranges.map((range) => range.replicas));
  if (sets.size === 1) return ranges[0]!.replicas.nodes;
  return [...new Set([...sets].flatMap((set) => set.nodes))].sort();
}

async function groupRanges(all: readonly RingRange[], grouping: Grouping): Promise<Layout> {
  const groups = new Map<string | undefined, RingRange[]>();
  await inSlices(all, (range) => {
    const { nodes } = range.replicas;
    if (nodes.length < 2) return;
    const key = { 'replica-set': nodes.join(), coordinator: nodes[0], whole: '' }[grouping];
    const group = groups.get(key);
    if (group) group.push(range);
    else groups.set(key, [range]);
  });
  const layout = new Map<string, RangeGroup>();
  // Two coordinators' groups cannot collide: each is the first of its group's nodes.
  await inSlices(groups.values(), (ranges) => {
    const nodes = nodesOf(ranges);
    layout.set(nodes.join(), { nodes, ranges, share: sumOf(ranges, shareOfRing) });
  });
  return layout;
}

/** Every job takes some nodes of the cluster, and of each DC that holds every range. */
async function maxParallel(
  sets: Iterable<ReplicaSet>,
  nodes: readonly string[],
  dcOf: ReadonlyMap<string, string>,
): Promise<number> {
  const pools = [nodes, ...groupBy(nodes, (node) => dcOf.get(node)).values()].map((members) => ({
    members: new Set(members),
    fewestTaken: Infinity,
  }));
  await inSlices(sets, (set) => {
    for (const pool of pools) {
      const taken = sumOf(set.nodes, (node) => Number(pool.members.has(node)));
      pool.fewestTaken = Math.min(pool.fewestTaken, taken);
    }
  });
  const limit = Math.min(...pools.map((pool) => Math.floor(pool.members.size / pool.fewestTaken)));
  return Number.isFinite(limit) ? Math.max(1, limit) : 1;
}
