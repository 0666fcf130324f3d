import { groupBy } from '../../../../common/group-by.ts';
import { sumOf } from '../../../../common/sum.ts';
import { RangeDispatcher } from '../../../../server/tasks/repair/plan/range-dispatcher.ts';
import { piecesOf, type RangeWork } from '../../../../server/tasks/repair/plan/range-job.ts';
import { RingPlan, type RangeGroup } from '../../../../server/tasks/repair/plan/ring-plan.ts';
import { shareOfRing, TokenSet } from '../../../../server/tasks/repair/plan/token-set.ts';
import { randomRing, seededRandom } from './rings.ts';

const BYTES_PER_SECOND = 100 * 2 ** 20;
const SECONDS_PER_RANGE = 0.05;
const PACE = { intensity: 1, parallel: 0 };

interface Job {
  nodes: readonly string[];
  seconds: number;
  finish(now: number): void;
}

/** Hands out the next job that may start, given the nodes that are busy. */
type Policy = (now: number, busy: Set<string>) => Job | undefined;

/**
 * Repairs 50 tables of uneven size in simulated time, by our dispatcher and by first fit, and gives
 * each one's total time over the lower bound. The last five tables are views, which must wait.
 */
export async function simulatePacking(nodes: number, seed: number) {
  const { ranges, dcOf } = randomRing([{ nodes, rf: 3 }], 256, seed);
  const ring = await RingPlan.of(ranges, { dcOf, ignored: new Set() });
  const groups = [...(await ring.layout('replica-set')).values()];
  const random = seededRandom(seed + 1);
  const tables = (count: number): RangeWork[] =>
    Array.from({ length: count }, () => nodes * 2 ** 27 * 1000 ** random())
      .sort((a, b) => a - b)
      .map((bytes) => ({ ring, bytes, grouping: 'replica-set', settled: new TokenSet() }));
  const phases = [tables(45), tables(5)];

  const work = new Map<string, number>();
  let allWork = 0;
  for (const table of phases.flat()) {
    for (const group of groups) {
      const seconds = secondsFor(table, piecesOf(group.ranges, table.settled));
      allWork += seconds;
      for (const node of group.nodes) work.set(node, (work.get(node) ?? 0) + seconds);
    }
  }
  const lowerBound = Math.max(...work.values(), allWork / ring.maxParallel);
  return {
    packed: sumOf(await Promise.all(phases.map(packing)), run) / lowerBound,
    firstFit: sumOf(phases.flat(), (table) => run(firstFit(table, groups))) / lowerBound,
  };
}

/** Each range is up to half faster or slower than its size suggests, which no policy can know. */
function secondsFor({ bytes }: RangeWork, pieces: { start: bigint; end: bigint }[]) {
  return sumOf(pieces, (piece) => {
    const luck = 0.5 + ((Number(piece.end & 0xffffffn) * 7919 + Math.floor(bytes)) % 1009) / 1009;
    return SECONDS_PER_RANGE + (luck * bytes * shareOfRing(piece)) / BYTES_PER_SECOND;
  });
}

async function packing(tables: RangeWork[]): Promise<Policy> {
  const dispatcher = await RangeDispatcher.of(tables, {
    capacityOf: () => ({ shards: 8, maxIntensity: 6 }),
    throttlesJobs: true,
    startSmall: false,
    lastJobs: new Map(),
  });
  return (now) => {
    const job = dispatcher.next(now, PACE);
    if (!job) return undefined;
    const seconds = secondsFor(job.work, job.pieces);
    return { nodes: job.nodes, seconds, finish: (end) => dispatcher.finish(job, end, true) };
  };
}

/** ScyllaDB Manager's policy for one table: the first replica set whose nodes are all free. */
function firstFit(table: RangeWork, groups: RangeGroup[]): Policy {
  const left = groupBy(groups.keys(), (index) => groups[index].nodes[0]);
  return (_now, busy) => {
    let first = Infinity;
    for (const [node, indexes] of left) {
      if (busy.has(node)) continue;
      const fits = indexes.find((at) => at > first || !groups[at].nodes.some((n) => busy.has(n)));
      first = Math.min(first, fits ?? Infinity);
    }
    if (first === Infinity) return undefined;
    const { nodes, ranges } = groups[first];
    const siblings = left.get(nodes[0])!;
    siblings.splice(siblings.indexOf(first), 1);
    return { nodes, seconds: secondsFor(table, piecesOf(ranges, table.settled)), finish() {} };
  };
}

function run(policy: Policy) {
  const running: { job: Job; end: number }[] = [];
  const busy = new Set<string>();
  for (let now = 0; ;) {
    for (let job = policy(now, busy); job; job = policy(now, busy)) {
      running.push({ job, end: now + job.seconds });
      for (const node of job.nodes) busy.add(node);
    }
    const first = running.sort((a, b) => b.end - a.end).pop();
    if (!first) return now;
    now = first.end;
    for (const node of first.job.nodes) busy.delete(node);
    first.job.finish(now);
  }
}
