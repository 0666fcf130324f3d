import { describe, expect, test } from 'vitest';
import { parseBackupOptions } from '../../../../server/tasks/backup/options.ts';
import { MemoryBuckets } from '../../../support/memory-buckets.ts';
import { sstable } from './support/scripted-node.ts';
import { keysLike, readJson } from './support/stored-backups.ts';
import { createWorld } from './support/world.ts';

describe('properties', () => {
  test("have ScyllaDB Manager's defaults", () => {
    expect(parseBackupOptions({ location: ['s3:b'], method: '' })).toMatchObject({
      retention: { count: 3, days: 0 },
      rateLimits: [{ limit: 100 }],
      transfers: -1,
      method: 'rclone',
      lockMode: 'disabled',
      continues: true,
    });
  });

  test.each([
    [{ location: [] }, 'missing location'],
    [{ location: ['ftp:b'] }, 'invalid location'],
    [{ retention: -1 }, 'retention'],
    [{ retention: '3' }, 'retention'],
    [{ transfers: 0 }, 'transfers'],
    [{ rate_limit: ['fast'] }, 'rate_limit: invalid limit'],
    [{ keyspace: ['[a'] }, 'keyspace: invalid pattern'],
    [{ method: 'rsync' }, 'method'],
    [{ retention_lock_mode: 'locked' }, 'needs --retention-days'],
    [{ retention_lock_mode: 'locked', retention_days: 1, retention: 1 }, 'no --retention'],
    [{ retention_lock_mode: 'event-based-hold', location: ['azure:b'] }, 'works with gcs and s3'],
    [{ override_retention_lock: true }, 'needs --retention-lock-mode'],
  ])('%o is refused', (properties, message) => {
    const refusal = expect.objectContaining({
      kind: 'invalid',
      message: expect.stringContaining(message),
    });
    expect(() => parseBackupOptions({ location: ['s3:b'], ...properties })).toThrow(refusal);
  });
});

test.each([
  [{ location: ['s3:typo'] }, /^127.0.0.\d: .*bucket does not exist/],
  [
    { keyspace: ['shopp'] },
    /^no keyspace matched criteria shopp; the cluster has shop; .* nearest name is shop$/,
  ],
  [{ dc: ['dc9'] }, /no datacenter matches dc9/],
  [{ location: ['dc1:s3:backups'] }, /none of dc1:s3:backups is for datacenter dc2/],
  [{ rate_limit: ['dc9:5'] }, /^rate_limit: there is no datacenter dc9/],
  [{ method: 'native' }, /has no --method native/],
])('%o is refused before anything is touched', async (properties, message) => {
  const world = createWorld({ dcs: ['dc1', 'dc2'] });

  const { error } = await world.run(world.addTask(properties));

  expect(error?.message).toMatch(message);
  expect(world.nodes.map((node) => node.taken.size)).toEqual([0, 0]);
  expect([...world.objects.keys()]).toEqual([]);
});

describe('with a node down', () => {
  function withNodeDown() {
    const world = createWorld({
      dcs: ['dc1', 'dc1', 'dc1'],
      tables: ['shop.orders', 'cache.pages', 'system_auth.roles'],
    });
    for (const keyspace of ['cache', 'system_auth'])
      world.rings.set(
        keyspace,
        world.nodes.map((node) => [node]),
      );
    for (const node of world.nodes) node.write('shop.orders', sstable(1, 'rows'));
    world.node(2).up = false;
    return world;
  }

  test('a keyspace with ranges on no live node fails the run, by name', async () => {
    const world = withNodeDown();

    const { error } = await world.run(world.addTask());

    expect(error?.message).toMatch(
      /^part of keyspace cache has no live replica \(127.0.0.3: the node is down\)/,
    );
  });

  test('the rest is backed up, and the absent node recorded', async () => {
    const world = withNodeDown();

    const { tag, notices } = await world.backUp(
      world.addTask({ keyspace: ['*', '!cache', 'typo'] }),
    );

    await world.expectRestorable(tag);
    expect((await world.list())[0]!.snapshot_info).toMatchObject([
      { nodes: 2, down_nodes: ['127.0.0.3'] },
    ]);
    expect(notices).toEqual([
      'the backup leaves out a node: 127.0.0.3: the node is down',
      expect.stringContaining('--keyspace typo matches no table'),
      expect.stringContaining('system_auth is backed up only in part'),
    ]);
  });
});

test('--dc leaves out other datacenters and their keyspaces, but refuses half a keyspace', async () => {
  const world = createWorld({ dcs: ['dc1', 'dc2'], tables: ['shop.orders', 'far.away'] });
  world.rings.set('far', [[world.node(1)]]);
  const task = world.addTask({ dc: ['dc1'], location: ['dc1:s3:backups'] });

  await world.backUp(task);
  expect(await world.list()).toMatchObject([
    { units: [{ keyspace: 'shop' }], snapshot_info: [{ nodes: 1 }] },
  ]);

  world.rings.set('far', [[world.node(0)], [world.node(1)]]);
  expect((await world.run(task)).error?.message).toMatch(
    /^part of keyspace far has no replica in dc1; widen --dc/,
  );
});

test('a node that joins during the snapshot fails the run, and its retry includes it', async () => {
  const world = createWorld();
  const task = world.addTask();
  world.node().beforeCall = (call) => {
    if (call === 'snapshot' && world.nodes.length === 2) world.addNode('dc1');
  };

  expect((await world.run(task)).error?.message).toBe(
    '127.0.0.3 joined the cluster during the snapshot',
  );
  await world.backUp(task, { trigger: 'retry' });

  expect((await world.list())[0]!.snapshot_info).toMatchObject([{ nodes: 3 }]);
});

test('the saved schema has a table that was made, and one that was dropped, during the snapshot', async () => {
  const world = createWorld({ dcs: ['dc1'] });
  world.node().beforeCall = (call) => {
    if (call === 'snapshot') world.tables = ['shop.carts'];
  };

  await world.backUp(world.addTask());

  const rows = readJson(world.objects, keysLike(world.objects, '_schema_')[0]!);
  expect(rows.map((row: any) => row.name)).toEqual(['carts', 'orders']);
});

test('a backup warns of each table whose statement a restore could not replay', async () => {
  const world = createWorld({ tables: ['shop.orders', 'shop.commented', 'shop.unescaped'] });
  world.statements.set('shop.commented', '/* shop.commented cannot be described */');
  world.statements.set(
    'shop.unescaped',
    "CREATE TABLE shop.unescaped (key text PRIMARY KEY) WITH comment = 'it's';",
  );

  const whole = await world.backUp(world.addTask());
  const plain = await world.backUp(world.addTask({ keyspace: ['shop.orders'] }));

  expect(whole.notices).toEqual([
    expect.stringContaining(
      'no statement that a restore can replay for shop.commented, shop.unescaped;',
    ),
  ]);
  expect(plain.notices).toEqual([]);
});

test('--upload-parallel gives each named datacenter its own pool', async () => {
  const world = createWorld({ dcs: ['dc1', 'dc1', 'dc2'] });
  for (const node of world.nodes) node.write('shop.orders', sstable(1, 'rows'));
  const started = new Set<string>();
  world.onCall = async ({ operation, key }) => {
    if (operation !== 'put' || !key.includes('-big-')) return;
    started.add(/dc\/(\w+)/.exec(key)![1]!);
    await expect.poll(() => started.size, { timeout: 60_000, interval: 2 }).toBe(2);
  };

  await world.backUp(world.addTask({ upload_parallel: ['dc1:1', '1'] }));

  const writers = world.calls
    .filter(({ operation, key }) => operation === 'put' && /sst\/.*\/dc1\//.test(key))
    .map(({ key }) => /node\/([^/]+)/.exec(key)![1]);
  expect(writers.filter((writer, position) => writer !== writers[position - 1])).toHaveLength(2);
});

test.each([false, true])(
  'nodes that each have their own bucket of one name fail the run (skip_schema: %s)',
  async (skip_schema) => {
    const world = createWorld();
    const own = new MemoryBuckets();
    own.create('s3:backups');
    world.ownBuckets.set(world.node(1), own);

    const { error } = await world.run(world.addTask({ skip_schema }));

    expect(error?.message).toContain('does not see what another wrote');
    expect(world.nodes.map(({ taken }) => taken.size)).toEqual([0, 0]);
  },
);

test('a location with a prefix keeps everything under it', async () => {
  const world = createWorld();

  const { tag } = await world.backUp(world.addTask({ location: ['s3:backups/team/a'] }));

  expect([...world.objects.keys()].filter((key) => !key.startsWith('team/a/backup/'))).toEqual([]);
  expect(await world.tags({ locations: 's3:backups/team/a' })).toEqual([tag]);
  expect(await world.tags()).toEqual([]);
});
