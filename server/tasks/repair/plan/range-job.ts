import { groupBy } from '../../../../common/group-by.ts';
import type { TokenRange } from '../../../../common/tables/token.ts';
import type { Grouping, RingPlan, RingRange } from './ring-plan.ts';
import { halve, shareOfRing, type TokenSet } from './token-set.ts';

/** A table to repair by token ranges. */
export interface RangeWork {
  ring: RingPlan;
  grouping: Grouping;
  /** The size of one copy of the table. */
  bytes: number;
  /** Tokens that need no job. */
  settled: TokenSet;
}

/** All or part of one ring range. It never wraps. */
export interface Piece extends TokenRange {
  of: RingRange;
}

export interface Batch<Work extends RangeWork> {
  work: Work;
  pieces: Piece[];
  /** The node repairs the whole table in one pass, and is sent no ranges. */
  wholeTable: boolean;
  /** Failed jobs that held these tokens. */
  failures: number;
  /** Of those, the jobs that held nothing else. */
  strikes: number;
}

export const MAX_RANGES_PER_JOB = 1000;
// What a stop or a failure may cost, and how long `repair control` may have to wait.
const MAX_BYTES_PER_JOB = 8 * 2 ** 30;
const MIN_JOBS_PER_TABLE = 8;

export function piecesOf(ranges: readonly RingRange[], settled: TokenSet): Piece[] {
  return ranges.flatMap((of) => settled.missing(of).map(({ start, end }) => ({ start, end, of })));
}

/** How many of `pieces` the next job of a large table takes: from `least` to `most`. */
export function batchLength(
  { ring, bytes }: RangeWork,
  pieces: readonly Piece[],
  least: number,
  most: number,
): number {
  const limit = Math.min(most, MAX_RANGES_PER_JOB, ring.ranges.length / MIN_JOBS_PER_TABLE);
  let length = 0;
  let batchBytes = 0;
  for (const piece of pieces) {
    batchBytes += bytes * shareOfRing(piece);
    if (length >= least && (length + 1 > limit || batchBytes > MAX_BYTES_PER_JOB)) break;
    length++;
  }
  return length;
}

/**
 * The smaller batches that follow a failed one. Halving finds the range at fault in few jobs; a
 * single range is cut only if it took too long, since a cut does not cure an error.
 */
export function splitBatch<Work extends RangeWork>(
  batch: Batch<Work>,
  timedOut: boolean,
): Batch<Work>[] {
  const { work, pieces, failures, strikes } = batch;
  return splitPieces(batch, timedOut).map((part) => ({
    work,
    pieces: part,
    wholeTable: false,
    failures: failures + 1,
    strikes: strikes + (pieces.length === 1 ? 1 : 0),
  }));
}

function splitPieces({ pieces, wholeTable }: Batch<RangeWork>, timedOut: boolean): Piece[][] {
  if (wholeTable) {
    return [...groupBy(pieces, (piece) => piece.of.replicas.nodes[0]).values()].flatMap((held) =>
      Array.from({ length: Math.ceil(held.length / MAX_RANGES_PER_JOB) }, (_, index) =>
        held.slice(index * MAX_RANGES_PER_JOB, (index + 1) * MAX_RANGES_PER_JOB),
      ),
    );
  }
  if (pieces.length > 1) {
    const middle = Math.ceil(pieces.length / 2);
    return [pieces.slice(0, middle), pieces.slice(middle)];
  }
  if (!timedOut) return [pieces];
  return pieces.flatMap((piece) => halve(piece).map((half) => [{ ...half, of: piece.of }]));
}
