import { MAX_TOKEN, MIN_TOKEN, type TokenRange } from '../../../../common/tables/token.ts';

export const WHOLE_RING: TokenRange = { start: MIN_TOKEN, end: MAX_TOKEN };

const RING_WIDTH = Number(MAX_TOKEN - MIN_TOKEN);

/** The same tokens as at most two ranges that do not wrap. */
export function unwrap({ start, end }: TokenRange): TokenRange[] {
  if (start < end) return [{ start, end }];
  return [
    { start, end: MAX_TOKEN },
    { start: MIN_TOKEN, end },
  ].filter((part) => part.start < part.end);
}

/** The part of the whole ring that a range takes, from 0 to 1. */
export function shareOfRing({ start, end }: TokenRange): number {
  return Number(start < end ? end - start : MAX_TOKEN - start + (end - MIN_TOKEN)) / RING_WIDTH;
}

/** Cuts a range that does not wrap in the middle. A range of one token stays whole. */
export function halve({ start, end }: TokenRange): TokenRange[] {
  const middle = start + (end - start) / 2n;
  if (middle === start) return [{ start, end }];
  return [
    { start, end: middle },
    { start: middle, end },
  ];
}

/** The tokens that two overlapping ranges have in common. Neither may wrap. */
export function intersect(a: TokenRange, b: TokenRange): TokenRange {
  return { start: a.start > b.start ? a.start : b.start, end: a.end < b.end ? a.end : b.end };
}

/** The first index below `length` for which `holds` is true, given that it stays true after it. */
export function firstIndex(length: number, holds: (index: number) => boolean): number {
  let low = 0;
  let high = length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/**
 * A set of tokens. Finished work is kept as tokens, not as ring ranges, so that it keeps its
 * meaning when nodes join or tablets split.
 */
export class TokenSet {
  // Ascending; each pair is a range (start, end], and no two ranges touch.
  readonly #bounds: bigint[] = [];

  constructor(ranges: Iterable<TokenRange> = []) {
    for (const range of ranges) this.add(range);
  }

  get isEmpty(): boolean {
    return this.#bounds.length === 0;
  }

  add(range: TokenRange): void {
    for (const { start, end } of unwrap(range)) {
      const from = this.#countUpTo(start - 1n);
      const to = this.#countUpTo(end);
      // An even count of bounds below a token means that the token lies outside the set.
      const opened = from % 2 === 0 ? [start] : [];
      const closed = to % 2 === 0 ? [end] : [];
      this.#bounds.splice(from, to - from, ...opened, ...closed);
    }
  }

  /** The parts of `range` that are not in the set. None of them wraps. */
  missing(range: TokenRange): TokenRange[] {
    const gaps: TokenRange[] = [];
    for (const { start, end } of unwrap(range)) {
      let index = this.#countUpTo(start);
      for (let from = start; from < end; index++) {
        const bound = this.#bounds[index] ?? end;
        const to = bound < end ? bound : end;
        if (index % 2 === 0) gaps.push({ start: from, end: to });
        from = to;
      }
    }
    return gaps;
  }

  covers(range: TokenRange): boolean {
    return this.missing(range).length === 0;
  }

  overlaps(range: TokenRange): boolean {
    return unwrap(range).some(({ start, end }) => {
      const index = this.#countUpTo(start);
      return index % 2 === 1 || (this.#bounds[index] ?? end) < end;
    });
  }

  *[Symbol.iterator](): Iterator<TokenRange> {
    for (let index = 0; index < this.#bounds.length; index += 2) {
      yield { start: this.#bounds[index]!, end: this.#bounds[index + 1]! };
    }
  }

  #countUpTo(token: bigint): number {
    return firstIndex(this.#bounds.length, (index) => this.#bounds[index]! > token);
  }
}
