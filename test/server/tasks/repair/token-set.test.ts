import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MAX_TOKEN, MIN_TOKEN } from '../../../../common/tables/token.ts';
import {
  halve,
  shareOfRing,
  TokenSet,
  unwrap,
} from '../../../../server/tasks/repair/plan/token-set.ts';

// A few tokens at each end of the ring and around zero stand for all of them.
const TOKENS = [MIN_TOKEN, -4n, MAX_TOKEN - 7n].flatMap((first) =>
  Array.from({ length: 8 }, (_, offset) => first + BigInt(offset)),
);
const token = fc.constantFrom(...TOKENS);
const range = fc.record({ start: token, end: token });

function tokensIn(ranges) {
  return TOKENS.slice(1).filter((at) =>
    ranges.some(({ start, end }) =>
      start < end ? at > start && at <= end : at > start || at <= end,
    ),
  );
}

describe('a set of tokens', () => {
  it('agrees with a list of its tokens, for ranges that wrap too', () => {
    fc.assert(
      fc.property(fc.array(range, { maxLength: 5 }), range, (added, asked) => {
        const set = new TokenSet(added);
        const held = tokensIn(added);
        const lacking = tokensIn([asked]).filter((at) => !held.includes(at));
        expect(tokensIn([...set])).toEqual(held);
        expect(tokensIn(set.missing(asked))).toEqual(lacking);
        expect(set.missing(asked).every(({ start, end }) => start < end)).toBe(true);
        expect(set.covers(asked)).toBe(lacking.length === 0);
        expect(set.overlaps(asked)).toBe(lacking.length < tokensIn([asked]).length);
      }),
      { seed: 1, numRuns: 2000 },
    );
  });

  it('joins ranges that touch', () => {
    const set = new TokenSet([
      { start: 0n, end: 5n },
      { start: 9n, end: 12n },
      { start: 5n, end: 9n },
    ]);
    expect([...set]).toEqual([{ start: 0n, end: 12n }]);
  });
});

describe('a token range', () => {
  it('of a ring with one token is cut in two, so that its bounds are never equal', () => {
    expect(unwrap({ start: 7n, end: 7n })).toEqual([
      { start: 7n, end: MAX_TOKEN },
      { start: MIN_TOKEN, end: 7n },
    ]);
    expect(shareOfRing({ start: 7n, end: 7n })).toBe(1);
  });

  it('is halved exactly, down to a single token', () => {
    expect(halve({ start: MAX_TOKEN - 2n, end: MAX_TOKEN })).toEqual([
      { start: MAX_TOKEN - 2n, end: MAX_TOKEN - 1n },
      { start: MAX_TOKEN - 1n, end: MAX_TOKEN },
    ]);
    expect(halve({ start: 1n, end: 2n })).toEqual([{ start: 1n, end: 2n }]);
  });
});
