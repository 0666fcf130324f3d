import { expect, test } from 'vitest';
import { changesOf, differencesOf, linesOf } from './compare.ts';
import type { Relation } from './live-schema.ts';

test('a row must be on all its replicas, and nothing else on any', () => {
  expect(differencesOf(['a', 'b'], [['a'], ['a', 'b'], ['b']], 2)).toBeUndefined();
  expect(differencesOf(['a', 'b'], [['a'], ['a', 'b'], []], 2)).toContain('1 of 2 replicas [1]: b');
  expect(differencesOf(['a'], [['a'], ['a'], ['c']], 2)).toContain('unexpected on nodes [2]: c');
});

test('a row that has moved to another node is a change', () => {
  expect(changesOf([['a'], []], [['a'], []])).toBeUndefined();
  expect(changesOf([['a'], []], [[], ['a']])).toMatch(/^node 0: 1 of 1 rows are missing/);
});

test("a line has the times of the relation's cells, and none of its key", () => {
  const view: Relation = {
    keyspace: 'shop',
    name: 'by_tag',
    columns: [
      { name: 'note', kind: 'regular', type: 'int' },
      { name: 'tag', kind: 'partition_key', type: 'text' },
    ],
  };
  const row = new Map([
    ['tag', { json: '"red"', times: 'at 1' }],
    ['note', { json: '7', times: 'at 2 until 3' }],
    ['unselected', { json: '8', times: 'at 4' }],
  ]);
  expect(linesOf([row], view)).toEqual(['tag="red" | note=7 at 2 until 3']);
});
