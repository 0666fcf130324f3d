import { groupBy } from '../../../../common/group-by.ts';
import { sumOf } from '../../../../common/sum.ts';
import { inSlices } from '../../../cluster/in-slices.ts';
import { rangesAtOnce, restAfter, type NodeCapacity, type Pace } from './pace.ts';
import {
  batchLength,
  MAX_RANGES_PER_JOB,
  piecesOf,
  type Batch,
  type Piece,
  type RangeWork,
} from './range-job.ts';
import type { Layout } from './ring-plan.ts';

export interface RangeJob<Work extends RangeWork> extends Batch<Work> {
  /** The nodes that the job keeps busy. */
  nodes: readonly string[];
  rangesAtOnce: number;
  startedAt: number;
}

export interface DispatchOptions {
  capacityOf: (node: string) => NodeCapacity;
  /** The engine can be told to repair only some of a job's ranges at once. */
  throttlesJobs: boolean;
  /** Begin with small jobs, as after an error. */
  startSmall: boolean;
  /** Each node's last job. Dispatchers that follow each other share it, so that no rest is cut. */
  lastJobs: Map<string, LastJob>;
}

export interface LastJob {
  endedAt: number;
  workedMs: number;
}

interface NodeState<Work extends RangeWork> extends NodeCapacity {
  busy: boolean;
  lastJob: LastJob;
  /** Bytes in the tables that its lanes have not begun. */
  load: number;
  /** The lanes that have this node first, by their second node. */
  lanes: Map<NodeState<Work>, Lane<Work>[]>;
}

/** One set of nodes, working through the tables in order. */
interface Lane<Work extends RangeWork> {
  key: string;
  hostIds: readonly string[];
  nodes: NodeState<Work>[];
  /** The index of the table that `pieces` belong to. */
  position: number;
  pieces: Piece[];
  retries: { batch: Batch<Work>; notBefore: number }[];
}

// Even an empty table costs a call for each group.
const LEAST_TABLE_BYTES = 2 ** 20;

/**
 * Decides which range job starts next, so that no node is in two jobs and few nodes idle. Jobs are
 * made as they start: memory follows the ring and the number of tables, not their product.
 */
export class RangeDispatcher<Work extends RangeWork> {
  readonly #tables: readonly Work[];
  readonly #layouts: Layout[];
  readonly #options: DispatchOptions;
  readonly #nodes = new Map<string, NodeState<Work>>();
  readonly #lanes = new Map<string, Lane<Work>>();
  readonly #waiting = new Set<Lane<Work>>();
  readonly #maxParallel: number;
  #running = 0;
  #batchLimit: number;

  private constructor(tables: readonly Work[], layouts: Layout[], options: DispatchOptions) {
    this.#tables = tables;
    this.#layouts = layouts;
    this.#options = options;
    this.#batchLimit = options.startSmall ? 0 : MAX_RANGES_PER_JOB;
    this.#maxParallel = Math.max(...tables.map((table) => table.ring.maxParallel));
  }

  /** Each set of nodes takes the tables in the order given. */
  static async of<Work extends RangeWork>(
    tables: readonly Work[],
    options: DispatchOptions,
  ): Promise<RangeDispatcher<Work>> {
    const layouts = await Promise.all(tables.map((table) => table.ring.layout(table.grouping)));
    const dispatcher = new RangeDispatcher(tables, layouts, options);
    for (const [layout, sharing] of groupBy(tables.keys(), (index) => layouts[index]!)) {
      const bytes = sumOf(sharing, (index) => weightOf(tables[index]!));
      await inSlices(layout, ([key, group]) => {
        const lane = dispatcher.#lanes.get(key) ?? dispatcher.#addLane(key, group.nodes);
        for (const node of lane.nodes) node.load += bytes * group.share;
      });
    }
    await inSlices(dispatcher.#lanes.values(), (lane) => dispatcher.#advance(lane));
    return dispatcher;
  }

  /** The job to start now, if any may. Its nodes are busy until `finish`. */
  next(now: number, pace: Pace): RangeJob<Work> | undefined {
    if (pace.parallel > 0 && this.#running >= pace.parallel) return undefined;
    const lane = this.#bestLane(now, pace);
    if (!lane) return undefined;
    const atOnce = rangesAtOnce(pace, lane.nodes);
    const batch = this.#takeRetry(lane, now) ?? this.#takeBatch(lane, atOnce);
    for (const node of lane.nodes) node.busy = true;
    this.#running++;
    return { ...batch, nodes: lane.hostIds, rangesAtOnce: atOnce, startedAt: now };
  }

  finish(job: RangeJob<Work>, now: number, succeeded: boolean): void {
    for (const node of this.#laneOf(job).nodes) {
      node.busy = false;
      node.lastJob.endedAt = now;
      node.lastJob.workedMs = now - job.startedAt;
    }
    this.#running--;
    // Jobs shrink at once after an error, and grow back with each success.
    this.#batchLimit = succeeded ? this.#batchLimit + job.rangesAtOnce : 0;
  }

  /** Queues what is to be tried again of a failed job. */
  retry(job: RangeJob<Work>, batches: readonly Batch<Work>[], notBefore: number): void {
    const lane = this.#laneOf(job);
    lane.retries.push(...batches.map((batch) => ({ batch, notBefore })));
    if (lane.retries.length > 0) this.#waiting.add(lane);
  }

  /** Withdraws all that the job's nodes still had to do for its table, and returns it. */
  abandon(job: RangeJob<Work>): Piece[] {
    return this.#withdraw(this.#laneOf(job), job.work);
  }

  /** Makes no more jobs for a table, whose `settled` tokens must now be all of them. */
  forget(work: Work): void {
    for (const lane of this.#lanes.values()) this.#withdraw(lane, work);
  }

  /** When a rest or the wait before a retry next ends. Undefined if no job waits for that. */
  wakeAt(now: number, pace: Pace): number | undefined {
    let soonest = Infinity;
    for (const lane of this.#waiting) {
      for (const { notBefore } of lane.retries) {
        if (notBefore > now) soonest = Math.min(soonest, notBefore);
      }
    }
    for (const node of this.#nodes.values()) {
      const rested = restedAt(node, pace);
      if (rested > now) {
        soonest = Math.min(soonest, rested);
      }
    }
    return soonest === Infinity ? undefined : soonest;
  }

  /** No job is left to start. */
  get isDrained(): boolean {
    if (this.#waiting.size > 0) return false;
    for (const lane of this.#lanes.values()) if (lane.pieces.length > 0) return false;
    return true;
  }

  #bestLane(now: number, pace: Pace): Lane<Work> | undefined {
    const isFree = (node: NodeState<Work>): boolean => !node.busy && restedAt(node, pace) <= now;
    const free = [...this.#nodes.values()].filter(isFree);
    // With few jobs allowed, any choice keeps them running, so the order of tables decides.
    // Otherwise the run is as long as its busiest node's work, so that node must never idle.
    const inOrder =
      Math.min(pace.parallel || Infinity, this.#maxParallel) <= Math.ceil(this.#maxParallel / 2);
    let best: Lane<Work> | undefined;
    let bestScore = -Infinity;
    for (const first of free) {
      for (const second of free) {
        for (const lane of first.lanes.get(second) ?? []) {
          if (lane.pieces.length === 0 && !lane.retries.some((r) => r.notBefore <= now)) continue;
          if (!lane.nodes.every(isFree)) continue;
          const score = inOrder ? -lane.position : sumOf(lane.nodes, (node) => node.load);
          if (score > bestScore) [best, bestScore] = [lane, score];
        }
      }
    }
    return best;
  }

  #takeRetry(lane: Lane<Work>, now: number): Batch<Work> | undefined {
    const index = lane.retries.findIndex((retry) => retry.notBefore <= now);
    if (index < 0) return undefined;
    const [retry] = lane.retries.splice(index, 1);
    if (lane.retries.length === 0) this.#waiting.delete(lane);
    return retry?.batch;
  }

  #takeBatch(lane: Lane<Work>, atOnce: number): Batch<Work> {
    const work = this.#tables[lane.position]!;
    const most = this.#options.throttlesJobs ? this.#batchLimit : atOnce;
    const length =
      work.grouping === 'replica-set'
        ? batchLength(work, lane.pieces, atOnce, most)
        : work.grouping === 'coordinator'
          ? MAX_RANGES_PER_JOB
          : Infinity;
    const pieces = lane.pieces.splice(0, length);
    this.#advance(lane);
    return { work, pieces, wholeTable: work.grouping === 'whole', failures: 0, strikes: 0 };
  }

  #advance(lane: Lane<Work>): void {
    while (lane.pieces.length === 0 && lane.position + 1 < this.#tables.length) {
      const work = this.#tables[++lane.position]!;
      const group = this.#layouts[lane.position]!.get(lane.key);
      if (!group) continue;
      for (const node of lane.nodes) node.load -= weightOf(work) * group.share;
      lane.pieces = piecesOf(group.ranges, work.settled);
    }
  }

  #withdraw(lane: Lane<Work>, work: Work): Piece[] {
    const retries = lane.retries.filter(({ batch }) => batch.work === work);
    lane.retries = lane.retries.filter(({ batch }) => batch.work !== work);
    if (lane.retries.length === 0) this.#waiting.delete(lane);
    const fresh = this.#tables[lane.position] === work ? lane.pieces.splice(0) : [];
    this.#advance(lane);
    return [...retries.flatMap(({ batch }) => batch.pieces), ...fresh];
  }

  #laneOf(job: RangeJob<Work>): Lane<Work> {
    return this.#lanes.get(job.nodes.join())!;
  }

  #addLane(key: string, hostIds: readonly string[]): Lane<Work> {
    const nodes = hostIds.map((hostId) => this.#nodes.get(hostId) ?? this.#addNode(hostId));
    const lane: Lane<Work> = { key, hostIds, nodes, position: -1, pieces: [], retries: [] };
    const [first, second] = [nodes[0]!, nodes[1]!];
    const siblings = first.lanes.get(second);
    if (siblings) siblings.push(lane);
    else first.lanes.set(second, [lane]);
    this.#lanes.set(key, lane);
    return lane;
  }

  #addNode(hostId: string): NodeState<Work> {
    const { shards, maxIntensity } = this.#options.capacityOf(hostId);
    const lastJob = this.#options.lastJobs.get(hostId) ?? { endedAt: -Infinity, workedMs: 0 };
    this.#options.lastJobs.set(hostId, lastJob);
    const node = { shards, maxIntensity, busy: false, lastJob, load: 0, lanes: new Map() };
    this.#nodes.set(hostId, node);
    return node;
  }
}

function weightOf(work: RangeWork): number {
  return Math.max(work.bytes, LEAST_TABLE_BYTES);
}

function restedAt({ lastJob }: NodeState<RangeWork>, pace: Pace): number {
  return lastJob.endedAt + restAfter(pace, lastJob.workedMs);
}
