import { expect, it } from 'vitest';
import { Schema } from '../../../../server/schema/schema.ts';
import { checkSameReplicas } from '../../../../server/tasks/restore/plan/pair-nodes.ts';

const schemaOf = (replication: string) =>
  Schema.parse([`CREATE KEYSPACE s WITH replication = {${replication}}`]);

it.each([
  ['aab', 2, false],
  ['aaa', 2, true],
  ['aab', 1, true],
  ['aab', 3, true],
])('a 1-1 restore into another strategy, on racks %s at RF %i', (racks, replicas, fits) => {
  const table = { keyspace: 's', table: 't' };
  const nodes = Array.from(racks, (rack, at) => ({ dc: 'dc1', rack, host_id: String(at) }));
  const check = () =>
    checkSameReplicas(
      nodes.map((node) => ({ source: node, target: node })),
      [{ source: table, target: table }],
      new Map(),
      {
        saved: schemaOf(`'class': 'SimpleStrategy', 'replication_factor': '${replicas}'`),
        target: schemaOf(`'class': 'NetworkTopologyStrategy', 'dc1': '${replicas}'`),
      },
    );
  if (fits) check();
  else expect(check).toThrow('had another replication strategy');
});
