import { expect, onTestFinished, test } from 'vitest';
import { LocalSnapshot } from '../../../../agent/backup/local-snapshot.ts';
import { scyllaConfig } from '../../../../agent/engine/scylla/config.ts';
import { createScyllaEngine } from '../../../../agent/engine/scylla/scylla-engine.ts';
import {
  startScyllaCluster,
  type ScyllaClusterOptions,
} from '../../../../sandbox/scylla/cluster.ts';
import { nodeConfig } from '../../../../sandbox/scylla/node-config.ts';
import { silentLog } from '../../../support/in-process-agent.ts';

const TAG = 'sm_20260101000000UTC';

async function setUp(options: ScyllaClusterOptions = {}) {
  const sim = await startScyllaCluster({ datacenters: { dc1: 1 }, ...options });
  onTestFinished(() => sim.stop());
  const node = sim.node(0);
  const config = scyllaConfig.parse({ api_address: node.address, api_port: sim.ports.rest });
  return { sim, node, engine: createScyllaEngine(config, silentLog) };
}

test('metrics are read at the listen address, which behind NAT is not the broadcast one', async () => {
  const { sim, node, engine } = await setUp({ separateCqlAddresses: true, shards: 3 });
  nodeConfig(node).listenAddress = node.cqlAddress;
  await sim.restartNode(node);
  expect(await engine.describe()).toMatchObject({
    address: node.address,
    prometheus: { address: node.cqlAddress },
    shards: 3,
  });
});

test('a description is kept until the generation changes, whatever a shard says of its uptime', async () => {
  const { sim, node, engine } = await setUp();
  const first = await engine.describe();
  expect(await engine.describe()).toBe(first);
  await sim.restartNode(node);
  // The first call may meet a connection that the restart has cut.
  await expect.poll(async () => (await engine.describe()).generation).toBe(String(node.generation));
  expect(sim.rest.matching('uptime')).toEqual([]);

  sim.rest.fail('generation_number');
  await expect(engine.describe()).rejects.toMatchObject({ kind: 'unavailable' });
});

test.each([
  ['2026.1.6', false],
  ['2026.1.7', true],
] as const)('%s loads the format mt: %s', async (release, loads) => {
  const { engine } = await setUp({ release });
  expect((await engine.describe()).sstableVersions.includes('mt')).toBe(loads);
});

test('5.4 tells the tokens of a node with an IPv6 address', async ({ skip }) => {
  const ports = { cql: 0, rest: 0, prometheus: 0 };
  const { node, engine } = await setUp({
    release: '5.4',
    nodes: [{ address: '::1' }],
    ports,
  }).catch((error) =>
    /^(EADDRNOTAVAIL|EAFNOSUPPORT)$/.test(error.code) ? skip() : Promise.reject(error),
  );
  expect(new Set(await engine.tokens())).toEqual(new Set(node.tokens.map(String)));
});

test.each(['5.4', '6.2'] as const)('%s snapshots a view, though not by name', async (release) => {
  const { sim, node, engine } = await setUp({ release });
  // The view comes in the second call, when the first has taken effect.
  const tables = Array.from({ length: 50 }, (_, n) => `t${n}`);
  for (const table of tables) sim.createTable(`shop.${table}`);
  sim.execute('CREATE INDEX by_value ON shop.t0 (value)');
  tables.push('by_value_index');
  await engine.takeSnapshot(TAG, 'shop', tables);
  const snapshot = await LocalSnapshot.find([node.dataDir], TAG);
  for (const table of tables)
    expect(await snapshot.readTable({ keyspace: 'shop', table })).toMatchObject({ table });
});

test.skipIf(process.getuid?.() !== 0)(
  'a node starts again after an agent that runs as root has begun to upload',
  async () => {
    const { sim, node, engine } = await setUp({ uid: 4242 });
    sim.createTable('shop.orders');
    sim.write('shop.orders', { a: '1' });
    await engine.takeSnapshot(TAG, 'shop', ['orders']);
    const snapshot = await LocalSnapshot.find([node.dataDir], TAG);
    const table = await snapshot.readTable({ keyspace: 'shop', table: 'orders' });
    const [file] = await table.index(engine.sstableRule);
    await table.markStored([{ ...file, crc32: 0, sent: true }]);
    await sim.restartNode(node);
    expect(node.up).toBe(true);
  },
);
