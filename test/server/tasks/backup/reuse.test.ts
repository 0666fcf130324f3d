import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MiB } from '../../../../common/byte-size.ts';
import { sstable } from './support/scripted-node.ts';
import { keysLike } from './support/stored-backups.ts';
import { createWorld, nthCall } from './support/world.ts';

const TABLE = 'shop.orders';

async function backedUpOnce() {
  const world = createWorld({ dcs: ['dc1'] });
  const task = world.addTask({ retention: 10 });
  world.node().write(TABLE, sstable(1, 'monday'));
  const { tag: first } = await world.backUp(task);
  const keyOf = (name: string) => keysLike(world.objects, new RegExp(`${name}$`))[0]!;
  return { world, task, first, keyOf };
}

describe('unchanged SSTables', () => {
  test('cost no request but listings and manifests, and their data is not read', async () => {
    const { world, task, first } = await backedUpOnce();
    // Bytes that do not match the digest would be refused, if anything read them.
    const original = world.node().files(TABLE).get('me-1-big-Data.db')!;
    world.node().files(TABLE).set('me-1-big-Data.db', Buffer.from('unread'));

    const { tag, progress } = await world.backUp(task);

    expect(world.calls.filter(({ key }) => key.includes('-big-'))).toEqual([]);
    expect(progress).toMatchObject({ uploaded: 0, skipped: progress.size, stage: 'DONE' });
    world.node().taken.get(tag)!.set(`${TABLE}/me-1-big-Data.db`, original);
    await world.expectRestorable(first, tag);
  });

  test('are found in an older backup when the last one lacked them', async () => {
    const { world, task, first } = await backedUpOnce();
    world.node().compactAway(TABLE, 1);
    await world.backUp(task);
    world.node().write(TABLE, sstable(1, 'monday'));

    const { tag } = await world.backUp(task);

    expect(world.calls.filter(({ key }) => key.includes('-big-'))).toEqual([]);
    await world.expectRestorable(first, tag);
  });
});

describe('a reused name', () => {
  test('with the same size and other bytes is versioned, and the digest is stored last', async () => {
    const { world, task, first } = await backedUpOnce();
    world.node().write(TABLE, sstable(1, 'friday'));

    const { tag } = await world.backUp(task);

    const writes = world.calls.filter(
      ({ operation, key }) => /put|copy/.test(operation) && key.includes('-big-'),
    );
    expect(writes.map(({ operation }) => operation).join()).toBe('copy,copy,copy,put,put,put');
    expect(writes.at(-1)!.key).toMatch(/Digest.crc32$/);
    await world.expectRestorable(first, tag);
  });

  test('for rewritten statistics versions that file alone', async () => {
    const { world, task, first } = await backedUpOnce();
    world.node().write(TABLE, sstable(1, 'monday', 'STATS'));

    const { tag } = await world.backUp(task);

    expect(world.sent()).toEqual(['me-1-big-Statistics.db']);
    expect(keysLike(world.objects, `.${tag}`)).toHaveLength(1);
    await world.expectRestorable(first, tag);
  });

  test('is safe wherever a crash falls, also if the old bytes then come back', async () => {
    for (let call = 1; call <= 7; call++) {
      const { world, task, first } = await backedUpOnce();
      world.node().write(TABLE, sstable(1, 'friday'));
      const at = nthCall(call, /^(put|copy|delete) .*-big-/);
      expect(
        (await world.run(task, { fault: { kind: 'crash', at, after: true } })).error,
      ).toBeDefined();
      await world.expectRestorable(first);

      world.node().write(TABLE, sstable(1, 'monday'));
      const { tag } = await world.backUp(world.addTask());
      await world.expectRestorable(first, tag);
    }
  });

  test('whose stored copy is lost never hands the new bytes to the old backup', async () => {
    const { world, task, first, keyOf } = await backedUpOnce();
    world.objects.delete(keyOf('Data.db'));
    world.node().write(TABLE, sstable(1, 'friday'));

    const { tag } = await world.backUp(task);

    await world.expectRestorable(tag);
    expect(world.wrongFiles(first)).toMatchObject([{ bytes: Buffer.alloc(0) }]);
  });

  test('is listed by the copy that each backup uses', async () => {
    const { world, task, first } = await backedUpOnce();
    world.node().write(TABLE, sstable(1, 'friday'));
    const { tag } = await world.backUp(task);

    const namesIn = async (snapshot_tag: string) => {
      const query = { snapshot_tag, locations: [], keyspace: [] };
      return (await world.server.library.files(world.clusterId, query as any))[0]!.files[0]!.files;
    };
    expect(await namesIn(first)).toContain(`me-1-big-Data.db.${tag}`);
    expect(await namesIn(tag)).toContain('me-1-big-Data.db');
  });

  test('keeps its order when the clock has gone back', async () => {
    const { world, task, first } = await backedUpOnce();
    world.clock.set('2020-01-01T00:00:00Z');
    world.restart();
    world.node().write(TABLE, sstable(1, 'friday'));

    const { tag, notices } = await world.backUp(task);

    expect(tag > first).toBe(true);
    expect(notices).toEqual([expect.stringContaining('dated in the future')]);
    await world.expectRestorable(first, tag);
  });
});

describe('mending', () => {
  test.each(['vanished', 'truncated'])(
    'sends a %s file again, which mends the earlier backup',
    async (damage) => {
      const { world, task, first, keyOf } = await backedUpOnce();
      if (damage === 'vanished') world.objects.delete(keyOf('Data.db'));
      else world.objects.get(keyOf('Data.db'))!.bytes = Buffer.from('mon');

      const { tag } = await world.backUp(task);

      expect(world.sent()).toEqual(['me-1-big-Data.db']);
      await world.expectRestorable(first, tag);
    },
  );

  async function withBadData() {
    const setup = await backedUpOnce();
    const { world, first } = setup;
    const key = setup.keyOf('Data.db');
    world.objects.get(key)!.bytes = Buffer.from('mXnday');
    const finding = { storage: 's3:backups', hostId: world.node().hostId, key, tags: [first] };
    await world.server.findings.record(world.clusterId, {
      ...finding,
      problem: 'is damaged',
      inContent: true,
    });
    expect(await world.states()).toEqual({ [first]: 'damaged' });
    return setup;
  }

  test('replaces in place what validation found bad', async () => {
    const { world, task, first } = await withBadData();

    const { tag } = await world.backUp(task);

    expect(keysLike(world.objects, `.${tag}`)).toEqual([]);
    await world.expectRestorable(first, tag);
  });

  test('leaves a backup damaged if the node has other bytes under the name', async () => {
    const { world, task, first } = await withBadData();
    world.node().write(TABLE, sstable(1, 'friday'));

    await world.backUp(task);
    const { tag } = await world.backUp(task);

    expect(world.sent()).toEqual([]);
    expect(await world.states()).toMatchObject({ [first]: 'damaged', [tag]: 'complete' });
  });

  test('does not use a local file that is rotten too', async () => {
    const { world, task, keyOf } = await withBadData();
    world.node().files(TABLE).set('me-1-big-Data.db', Buffer.from('monXay'));

    const { error } = await world.run(task);

    expect(error?.message).toMatch(/me-1-big-Data.db is damaged/);
    expect(world.objects.get(keyOf('Data.db'))!.bytes.toString()).toBe('mXnday');
  });
});

describe("the node's files", () => {
  test('of a further table wait while thousands are still to go, and are not forgotten', async () => {
    const world = createWorld({ dcs: ['dc1'], tables: ['shop.carts', TABLE] });
    world.node().write('shop.carts', sstable(1, 'carts'));
    for (let generation = 1; generation <= 830; generation++)
      world.node().write(TABLE, sstable(generation, 'rows'));

    const { tag } = await world.backUp(world.addTask());

    const puts = world.calls.filter(
      ({ operation, key }) => operation === 'put' && key.includes('-big-'),
    );
    expect(puts.findIndex(({ key }) => key.includes('/carts/'))).toBeGreaterThan(150);
    await world.expectRestorable(tag);
  });

  test('a Data.db that does not match its digest is reported, not stored', async () => {
    const world = createWorld();
    world.node(1).write(TABLE, sstable(1, Buffer.alloc(2.5 * MiB, 'x')));
    world.node(1).files(TABLE).get('me-1-big-Data.db')![7] = 0;

    const { error, progress } = await world.run(world.addTask());

    expect(error?.message).toMatch(
      /^127.0.0.2: shop.orders: .*me-1-big-Data.db is damaged.* keep its files/,
    );
    expect(keysLike(world.objects, /Data.db|Digest/)).toEqual([]);
    expect(progress.hosts[1].keyspaces[0].tables[0].error).toContain('is damaged');
    expect(progress.uploaded + progress.failed).toBe(progress.size);
  });

  test("an index's hidden directory is never confused with its table", async () => {
    const { world, task, first } = await backedUpOnce();
    const node = world.node();
    const takeSnapshot = node.takeSnapshot.bind(node);
    node.takeSnapshot = async (tag, ...rest) => {
      await takeSnapshot(tag, ...rest);
      const directory = node.snapshotDirectory(TABLE, tag);
      mkdirSync(join(directory, '.by_customer'));
      for (const [name, bytes] of sstable(1, 'index!'))
        writeFileSync(join(directory, '.by_customer', name), bytes);
      writeFileSync(join(directory, 'me-1-big-SAI+aa+by_day+Meta.db'), 'attached index');
    };

    const { tag } = await world.backUp(task);

    expect(world.sent()).toEqual([]);
    await world.expectRestorable(first, tag);
  });

  test('an SSTable of an unknown format fails the backup, where skipping it would lose data', async () => {
    const world = createWorld();
    world.node().files(TABLE).set('zz-1-huge-Data.db', Buffer.from('rows'));

    expect((await world.run(world.addTask())).error?.message).toMatch(
      /zz-1-huge-Data.db is an SSTable of an unknown format/,
    );
  });

  test('leave the snapshot as they are stored, and a stalled file holds up no other table or node', async () => {
    const world = createWorld({ tables: [TABLE, 'shop.carts'] });
    for (const node of world.nodes)
      for (const table of world.tables) node.write(table, sstable(1, table));
    const [slow, fast] = [world.node(0), world.node(1)];
    let left: number[] = [];
    world.onCall = async ({ operation, key }) => {
      if (operation !== 'put' || !key.includes(slow.hostId) || !/orders.*Data.db/.test(key)) return;
      const [tag] = await slow.snapshotTags();
      const count = () =>
        [slow, fast].flatMap((node) =>
          world.tables.map((table) => node.leftInSnapshot(table, tag!).length),
        );
      await expect
        .poll(() => count().slice(1), { timeout: 60_000, interval: 5 })
        .toEqual([0, 0, 0]);
      left = count();
    };

    await world.backUp(world.addTask());

    expect(left).toEqual([5, 0, 0, 0]);
  });
});

test.each(['TOC.txt', 'Statistics.db', 'Index.db'])(
  'a backup is not DONE if an SSTable could not be loaded for want of its %s',
  async (component) => {
    const world = createWorld();
    const files = sstable(1, 'rows');
    files.delete(`me-1-big-${component}`);
    world.node().write(TABLE, files);

    const { error } = await world.run(world.addTask());

    expect(error?.message).toContain(`${TABLE} has no me-1-big-${component}`);
  },
);

test('metrics show the latest run, and -1 for a table that it no longer has', async () => {
  const { world, task } = await backedUpOnce();
  world.tables = ['shop.carts'];
  world.node().write('shop.carts', sstable(1, 'carts'));

  const { progress } = await world.backUp(task);

  const series = (table: string) =>
    `{cluster="${world.clusterId}",keyspace="shop",table="${table}",host="127.0.0.1"}`;
  expect((await world.server.registry.metrics()).split('\n')).toEqual(
    expect.arrayContaining([
      `scylla_manager_backup_files_uploaded_bytes${series('carts')} ${progress.size}`,
      `scylla_manager_backup_files_count${series('carts')} 5`,
      `scylla_manager_backup_files_size_bytes${series('orders')} -1`,
    ]),
  );
});
