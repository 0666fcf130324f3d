import { expect, it } from 'vitest';
import { digestOf } from '../../../server/samples/digest.ts';
import { judgeSample } from '../../../server/samples/judge-sample.ts';

const NOW = 1_000_000_000;
const cell = (digest = 'a', written: string | null = '500', expires = 0) => [
  digest,
  written,
  expires,
];

it.each([
  ['the same', 'plain', cell(), cell(), {}, 'found'],
  ['overwritten', 'plain', cell(), cell('b', '501'), {}, 'overwritten'],
  ['written again', 'plain', cell(), cell('a', '501'), {}, 'found'],
  ['older', 'plain', cell(), cell('a', '499'), {}, 'lost'],
  ['another value of the same time', 'plain', cell(), cell('b'), {}, 'lost'],
  ['of another type now', 'plain', cell(), cell('b'), { sameShape: false }, 'found'],
  ['null in a row that is there', 'plain', cell(), null, {}, 'lost'],
  ['gone with its row', 'plain', cell(), undefined, {}, 'lost'],
  ['expired', 'plain', cell('a', '500', NOW / 1000 - 1), undefined, {}, 'excused'],
  ['about to expire', 'plain', cell('a', '500', NOW / 1000 + 30), undefined, {}, 'excused'],
  [
    'gone long before its expiry',
    'plain',
    cell('a', '500', NOW / 1000 + 3600),
    undefined,
    {},
    'lost',
  ],
  ['dropped with its column', 'plain', cell(), undefined, { droppedUpTo: 500n }, 'excused'],
  [
    'written after its column was added again',
    'plain',
    cell(),
    null,
    { droppedUpTo: 499n },
    'lost',
  ],
  ['a collection that differs', 'multi', cell('a', null), cell('b', null), {}, 'doubtful'],
  ['a collection whose row is gone', 'multi', cell('a', null), undefined, {}, 'doubtful'],
  ['a counter that differs', 'counter', cell('a', null), cell('b', null), {}, 'doubtful'],
  ['a counter whose row is gone', 'counter', cell('a', null), undefined, {}, 'lost'],
  ['static, with its row gone', 'static', cell(), undefined, {}, 'doubtful'],
])('judges a cell that is %s', (_, kind, sampled, restored, more, verdict) => {
  const column: any = { name: 'c', shape: '13', kind, at: 0, sameShape: true, ...more };
  const rowOf = (only: unknown): any => ({ token: '1', key: 'k', cells: [only] });
  const found = restored === undefined ? undefined : rowOf(restored);
  expect(
    judgeSample(
      rowOf(sampled),
      found,
      { sampled: [column], shared: [column] },
      { readAt: 0, now: NOW },
    ),
  ).toBe(verdict);
});

it("digests a user type alike after fields are renamed or added, and tells other values' bounds apart", () => {
  const digest = (value: unknown, salt = 's') => digestOf(salt, value).digest;
  expect(digest({ a: 1, b: null })).toBe(digest({ renamed: 1, b: null, added: null }));
  const different = [
    ['ab', 'c'],
    ['a', 'bc'],
    [['a'], 'bc'],
    [null],
    [''],
    [],
    new Map([['a', 'bc']]),
  ];
  expect(new Set([...different.map((value) => digest(value)), digest([], 't')]).size).toBe(
    different.length + 1,
  );
});
