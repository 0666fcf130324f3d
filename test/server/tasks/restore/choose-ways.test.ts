import { expect, it } from 'vitest';
import { listTokens } from '../../../../openapi/node-api/node.ts';
import { Schema } from '../../../../server/schema/schema.ts';
import { parseRestoreOptions } from '../../../../server/tasks/restore/options.ts';
import { checkRoom } from '../../../../server/tasks/restore/plan/check-nodes.ts';
import { chooseWays } from '../../../../server/tasks/restore/plan/choose-ways.ts';

const table = { keyspace: 's', table: 't' };
const schema = Schema.parse([
  "CREATE KEYSPACE s WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': '1'}",
  'CREATE TABLE s.t (k int PRIMARY KEY)',
]);
const schemas = { saved: schema, target: schema };

/** Cassandra nodes with the backup's tokens. Each has `room`, and a twin of one of these sizes. */
async function plan(sizes: number[], room: number) {
  const nodes = sizes.map((_, at) => ({
    hostId: `${at}`,
    address: `node${at}`,
    dc: 'dc1',
    rack: 'a',
    state: 'normal',
    description: { shards: 1, capabilities: {} },
    agent: {
      call: async (route: unknown) =>
        route === listTokens ? [`${at}`] : { freeBytes: room, totalBytes: 1000 },
    },
  }));
  const indexed: any = sizes.map((size, at) => ({
    id: { hostId: `${at}`, dc: 'dc1' },
    node: { tokens: [`${at}`], rack: 'a', shards: 1 },
    readers: nodes.map((node) => ({ node, nativeObstacle: 'Cassandra' })),
    directories: [{ table, sstables: [{ name: 'nb-1-big', size }] }],
  }));
  const planning: any = {
    nodes,
    backup: { nodes: [] },
    capabilities: { checkedAdoption: true },
    needs: { minFreePercent: 0 },
    options: parseRestoreOptions({
      location: ['s3:backups'],
      snapshot_tag: 'sm_20260101000000UTC',
      restore_tables: true,
    }),
  };
  const pair = { source: table, target: table };
  const { sources, wayOf } = await chooseWays(planning, {
    pairs: [pair],
    indexed,
    inventory: new Map(),
    schemas,
    unrepairable: [],
    remainderOf: (source) => source,
  });
  await checkRoom(planning, sources, schemas);
  return wayOf(pair);
}

it('adopts files that fit', async () => {
  expect(await plan([90, 30, 30], 90)).toMatchObject({ load: 'adopt' });
});

it('streams if a node has room for its share, but not for a twin that was never cleaned up', async () => {
  expect(await plan([90, 30, 30], 60)).toEqual({
    load: 'stream',
    reason: "node0 has no room for all its twin's files",
  });
});

it('names the node if neither way fits', async () => {
  await expect(plan([90, 30, 30], 40)).rejects.toThrow('not enough disk space on node0');
});
