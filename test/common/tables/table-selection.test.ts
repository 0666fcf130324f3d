import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TableSelection } from '../../../common/tables/table-selection.ts';

const tableOf = (name: string) => ({ keyspace: name.split('.')[0]!, table: name.split('.')[1]! });
const TABLES = ['shop.orders', 'shop.carts', 'shop2.orders', 'logs.events'].map(tableOf);

it('takes a whole keyspace by its name, and lets the last pattern decide', () => {
  expect(TABLES.filter(new TableSelection(['shop', '!shop.carts']).has)).toEqual([TABLES[0]]);
  expect(() => new TableSelection(['.orders'])).toThrow('missing keyspace');
});

it.each([
  ['!shop.order', 'shop.orders'],
  ['Logs', 'logs'],
  ['lgos.*', 'logs'],
  ['!carts', 'shop.carts'],
])('gives the name nearest to %s', (pattern, nearest) => {
  expect(new TableSelection(['*', pattern]).warnings(TABLES)).toEqual([
    `--keyspace ${pattern} matches no table; the nearest name is ${nearest}`,
  ]);
});

it('warns of a blank value, but not of none', () => {
  expect(new TableSelection([' ', '']).warnings(TABLES)).toEqual([expect.stringMatching('empty')]);
  expect(new TableSelection().warnings(TABLES)).toEqual([]);
});

it('warns of an exclusion without a name', () => {
  expect(new TableSelection(['*', '!']).warnings(TABLES)).toEqual([
    expect.stringMatching('nothing'),
  ]);
});

it('lets a table that is never taken be excluded, but not asked for', () => {
  const others = [tableOf('system.local')];
  expect(new TableSelection(['*', '!system']).warnings(TABLES, others)).toEqual([]);
  expect(new TableSelection(['shop', 'system']).warnings(TABLES, others)).toHaveLength(1);
});

it('warns only of patterns without which the selection is the same', () => {
  const name = fc.constantFrom('*', 'shop', 'sh*', 'shop.o*', '*.orders', 'log', 'shop.cart', 'x*');
  const pattern = fc.tuple(fc.constantFrom('', '!'), name).map((parts) => parts.join(''));
  fc.assert(
    fc.property(fc.array(pattern), (rest) => {
      const selection = new TableSelection(['logs', ...rest]);
      const idle = selection.warnings(TABLES).map((warning) => warning.split(' ')[1]);
      const without = new TableSelection(selection.patterns.filter((one) => !idle.includes(one)));
      expect(TABLES.filter(without.has)).toEqual(TABLES.filter(selection.has));
    }),
    { seed: 1 },
  );
});
