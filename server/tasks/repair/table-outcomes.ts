import { groupBy } from '../../../common/group-by.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import type { TokenRange } from '../../../common/tables/token.ts';
import type { ClusterTable } from '../../schema/live/table-inventory.ts';
import type { PlannedTable } from './plan/plan-repair.ts';
import type { ReplicaSet, RingPlan, RingRange } from './plan/ring-plan.ts';
import { TokenSet, WHOLE_RING } from './plan/token-set.ts';
import { noCounts, TableTally, type Tally } from './tally.ts';

/**
 * How the repair of some tokens ended, worst first. The names are stored in checkpoints.
 * - `partial`: without a replica that was down.
 * - `unconfirmed`: the node cannot tell success from an abort.
 * - `narrowed`: among the replicas of the selected DCs only.
 */
export const OUTCOMES = ['failed', 'partial', 'unconfirmed', 'narrowed', 'full'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export function outcomeAmong({ partial, narrowed }: ReplicaSet): Outcome {
  return partial ? 'partial' : narrowed ? 'narrowed' : 'full';
}

export interface RepairBasis {
  tableId?: string;
  strategy?: string;
  replicas: number;
}

/** What has become of each token of one table. */
export class TableRepair {
  readonly table: ClusterTable;
  readonly name: string;
  readonly tally: TableTally;
  /** Tokens that get no further job in this run. */
  readonly settled = new TokenSet();
  /** The ranges of each running job. */
  readonly inFlight = new Set<readonly RingRange[]>();
  dropped = false;
  #ring: RingPlan;
  readonly #fewestReplicas: number;
  readonly #tokens = new Map<Outcome, TokenSet>();

  constructor({ ring, size, ...table }: PlannedTable) {
    this.table = table;
    this.name = formatTable(table);
    this.tally = new TableTally({ ...table, size });
    this.#ring = ring;
    this.#fewestReplicas = ring.fewestReplicas;
    this.recount();
  }

  get ring(): RingPlan {
    return this.#ring;
  }

  /** What finished work rests on. A replica that moves takes repaired rows along; a new one has none. */
  get basis(): RepairBasis {
    const { settings, strategy } = this.table;
    return {
      tableId: settings?.id,
      strategy: strategy && JSON.stringify(strategy),
      replicas: this.#fewestReplicas,
    };
  }

  /** What either run could not read, for lack of CQL, is taken to be the same. */
  restsOn(earlier: Partial<RepairBasis> = {}): boolean {
    const { basis } = this;
    return (['tableId', 'strategy', 'replicas'] as const).every(
      (key) => (earlier[key] ?? basis[key]) === (basis[key] ?? earlier[key]),
    );
  }

  /** Ranges that were repaired before this lack a replica. */
  get hasGainedReplicas(): boolean {
    return !this.dropped && this.#ring.fewestReplicas > this.#fewestReplicas;
  }

  get isSettled(): boolean {
    const { counts, ranges } = this.tally;
    return counts.success + counts.error === ranges;
  }

  /** Every token was surely repaired on every replica. */
  get isFullyRepaired(): boolean {
    return !this.dropped && !this.hasGainedReplicas && this.tokensWith('full').covers(WHOLE_RING);
  }

  tokensWith(outcome: Outcome): TokenSet {
    const tokens = this.#tokens.get(outcome) ?? new TokenSet();
    this.#tokens.set(outcome, tokens);
    return tokens;
  }

  useRing(ring: RingPlan): void {
    if (ring === this.#ring) return;
    this.#ring = ring;
    this.recount();
  }

  /** Each of `ranges` must lie within one range of the present ring. */
  settle(ranges: readonly TokenRange[], outcome: Outcome): void {
    const touched = new Set(ranges.flatMap(({ end }) => this.#ring.rangeAt(end) ?? []));
    const open = [...touched].filter((range) => !this.settled.covers(range));
    this.mark(ranges, outcome);
    for (const range of open) this.#count(range);
  }

  fail(ranges: readonly TokenRange[], cause: string): void {
    this.tally.error ??= cause;
    this.settle(ranges, 'failed');
  }

  /** As `settle`, for any ranges, but the tally waits for `recount`. */
  mark(ranges: Iterable<TokenRange>, outcome: Outcome): void {
    for (const range of ranges) {
      this.tokensWith(outcome).add(range);
      this.settled.add(range);
    }
  }

  /** A table that is gone needs no repair, so whatever failed no longer matters. */
  drop(): void {
    this.dropped = true;
    this.tally.error = undefined;
    this.#tokens.clear();
    this.mark([WHOLE_RING], 'full');
    this.recount();
  }

  recount(): void {
    const { tally } = this;
    tally.ranges = this.#ring.ranges.length;
    tally.rangesOfNode = this.#ring.rangesOfNode;
    for (const part of [tally, ...tally.nodes.values()]) part.counts = noCounts();
    if (this.settled.isEmpty) return;
    const uniform = this.#outcomeOf(WHOLE_RING);
    if (this.tokensWith(uniform).covers(WHOLE_RING)) {
      add(tally, uniform, tally.ranges);
      for (const [node, ranges] of tally.rangesOfNode) add(tally.node(node), uniform, ranges);
    } else {
      for (const range of this.#ring.ranges) this.#count(range);
    }
  }

  /** Shows a job as running until the returned function is called. */
  trackJob(ranges: readonly RingRange[], now: () => number): () => void {
    const ofNode = groupBy(
      ranges.flatMap((range) => range.replicas.nodes),
      (node) => node,
    );
    const parts = new Map<Tally, number>([[this.tally, ranges.length]]);
    for (const [node, held] of ofNode) parts.set(this.tally.node(node), held.length);
    for (const [tally, count] of parts) tally.beginJob(now(), count);
    this.inFlight.add(ranges);
    return () => {
      this.inFlight.delete(ranges);
      for (const [tally, count] of parts) tally.endJob(now(), count);
    };
  }

  #count(range: RingRange): void {
    if (!this.settled.covers(range)) return;
    const outcome = this.#outcomeOf(range);
    add(this.tally, outcome, 1);
    for (const node of range.replicas.nodes) add(this.tally.node(node), outcome, 1);
  }

  #outcomeOf(range: TokenRange): Outcome {
    return OUTCOMES.find((outcome) => this.#tokens.get(outcome)?.overlaps(range)) ?? 'full';
  }
}

function add({ counts }: Tally, outcome: Outcome, ranges: number): void {
  counts[outcome === 'failed' ? 'error' : 'success'] += ranges;
  if (outcome === 'partial' || outcome === 'unconfirmed') counts[outcome] += ranges;
}
