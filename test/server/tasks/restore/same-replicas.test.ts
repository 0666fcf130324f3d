import { expect, it } from 'vitest';
import { Schema } from '../../../../server/schema/schema.ts';
import { compareReplicas } from '../../../../server/tasks/restore/plan/same-replicas.ts';

const simple = (replicas: number) =>
  `{'class': 'SimpleStrategy', 'replication_factor': '${replicas}'}`;
const byDc = (replicas: number | string, dc = 'dc1') =>
  `{'class': 'org.apache.cassandra.locator.NetworkTopologyStrategy', '${dc}': '${replicas}'}`;

function compare(
  before: string | undefined,
  now: string,
  { racks = 'aaa', dc = 'dc1', lacksDcs = false } = {},
) {
  const keyspaceOf = (replication: string) =>
    Schema.parse([`CREATE KEYSPACE s WITH replication = ${replication}`]).objects[0];
  const twins = Array.from(racks, (rack, at) => {
    const source = { dc: 'dc1', rack, host_id: String(at) };
    return { source, target: { ...source, dc } };
  });
  const keyspaces = { before: before ? keyspaceOf(before) : undefined, now: keyspaceOf(now) };
  const mismatch = compareReplicas('s', keyspaces, { twins, lacksDcs });
  return mismatch ? `${mismatch.isCertain ? 'differs' : 'unproven'}: ${mismatch.reason}` : 'equal';
}

it.each([
  ['aab', 2, 'differs: keyspace s had another replication strategy'],
  ['aaa', 2, 'equal'],
  ['aab', 1, 'equal'],
  ['aab', 3, 'equal'],
])('another strategy, on racks %s at RF %i', (racks, replicas, verdict) => {
  expect(compare(simple(replicas), byDc(replicas), { racks })).toBe(verdict);
});

it.each([
  [byDc(2), byDc(2, 'dc9'), { dc: 'dc9' }, /^equal/],
  [byDc(2), byDc(2), { lacksDcs: true }, /^equal/],
  [byDc(2), byDc(3), {}, /^differs.*had 2 replicas in dc1 and has 3/],
  [byDc(2), byDc(2), { dc: 'dc9' }, /^differs.*has 0 in dc9/],
  [byDc(0), "{'class': 'EverywhereStrategy'}", {}, /^differs.*another replication strategy/],
  [undefined, byDc(2), {}, /^unproven.*no replication on record/],
  [simple(2), simple(2), { lacksDcs: true }, /^unproven.*datacenters that are left out/],
  [`${byDc(2)} AND tablets = {'enabled': true}`, byDc(2), {}, /^unproven.*used tablets/],
  [byDc(3), byDc('3/1'), {}, /^unproven.*transient/],
  ["{'class': 'our.SimpleStrategy'}", "{'class': 'our.SimpleStrategy'}", {}, /^unproven/],
])('%s into %s, with %o', (before, now, ring, verdict) => {
  expect(compare(before, now, ring)).toMatch(verdict);
});
