import { expect, it } from 'vitest';
import { Schema } from '../../../server/schema/schema.ts';
import { withDefaultsSpeltOut } from '../../../server/tasks/restore/plan/schema/fit-schema.ts';

const keyspace = (name: string) =>
  `CREATE KEYSPACE ${name} WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': '3'}`;
const speltOut = (cells: string[], tombstoneGc = true) =>
  withDefaultsSpeltOut(Schema.parse(cells), { tombstoneGc }).objects.flatMap(({ statements }) =>
    statements.map(({ cql }) => cql),
  );

it('a keyspace that is silent on tablets has them, if another one is not silent', () => {
  const vnodes = `${keyspace('b')} AND tablets = {'enabled': false}`;
  expect(speltOut([keyspace('a')])).toEqual([keyspace('a')]);
  expect(speltOut([keyspace('a'), vnodes])).toEqual([
    `${keyspace('a')} AND tablets = {'enabled': true}`,
    vnodes,
  ]);
});

it('a table that is silent on tombstone_gc has the mode timeout, where there are modes', () => {
  const table = "CREATE TABLE a.t (k int PRIMARY KEY, v int) WITH comment = ''";
  const drop = 'ALTER TABLE a.t DROP v USING TIMESTAMP 5';
  const timeout = `${table} AND tombstone_gc = {'mode': 'timeout'}`;
  expect(speltOut([table, drop])).toEqual([timeout, drop]);
  expect(speltOut([timeout])).toEqual([timeout]);
  expect(speltOut([table], false)).toEqual([table]);
});
