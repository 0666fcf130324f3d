import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../../../common/time/duration.ts';
import { sstable } from './support/scripted-node.ts';
import { keysLike, readJson } from './support/stored-backups.ts';
import { createWorld, nthCall, type Fault, type World } from './support/world.ts';

const TABLE = 'shop.orders';
const COMPONENT_PUT = /^put .*-big-/;

function withData(dcs = ['dc1', 'dc1']) {
  const world = createWorld({ dcs, tables: [TABLE, 'shop.carts'] });
  for (const node of world.nodes) {
    node.write('shop.carts', sstable(9, 'carts'));
    for (const generation of [1, 2, 3])
      node.write(TABLE, sstable(generation, `orders ${generation}`));
  }
  return { world, task: world.addTask() };
}

async function paused(kind: Fault['kind'] = 'stop') {
  const { world, task } = withData();
  // Among the digests, which go last, so that some SSTables are whole and some are not.
  const { error, tag } = await world.run(task, { fault: { kind, at: nthCall(38, COMPONENT_PUT) } });
  expect(error).toBeDefined();
  expect(await world.states()).toEqual({ [tag]: 'unfinished' });
  return { world, task, tag };
}

describe('a run that was cut off', () => {
  test.each(['stop', 'crash', 'error'] as const)(
    'keeps its tag after a %s, and sends only what is missing',
    async (kind) => {
      const { world, task, tag } = await paused(kind);
      const missing = 40 - keysLike(world.objects, '-big-').length;

      const resumed = await world.backUp(task, { trigger: 'retry' });

      expect(resumed.tag).toBe(tag);
      expect(world.sent()).toHaveLength(missing);
      expect(resumed.progress.uploaded + resumed.progress.skipped).toBe(resumed.progress.size);
      await world.expectRestorable(tag);
      expect(await world.localSnapshots()).toEqual([]);
    },
  );

  test('ends in a complete backup with its schema, whichever write the crash follows', async () => {
    for (let call = 1; ; call++) {
      const world = createWorld();
      const task = world.addTask();
      for (const node of world.nodes) node.write(TABLE, sstable(1, 'rows'));
      const at = nthCall(call, /^(put|delete) backup/);
      const cutOff = await world.run(task, { fault: { kind: 'crash', at, after: true } });
      if (!cutOff.error) return expect(call).toBeGreaterThan(15);
      if ((await world.states())[cutOff.tag] === 'complete')
        await world.expectRestorable(cutOff.tag);

      const { tag } = await world.backUp(task, { trigger: 'restart' });
      await world.expectRestorable(tag);
      expect(readJson(world.objects, keysLike(world.objects, `${tag}_schema`)[0]!)).toHaveLength(1);
      expect(keysLike(world.objects, '.tmp')).toEqual([]);
      expect(await world.localSnapshots()).toEqual([]);
    }
  });

  test('fails, and keeps its snapshot, if the agent no longer knows the upload', async () => {
    const { world, task } = withData(['dc1']);
    const [{ agent }] = (await world.server.cluster.readTopology()).nodes;
    world.onCall = ({ operation, key }) => {
      if (!COMPONENT_PUT.test(`${operation} ${key}`)) return;
      agent.forgetJobs();
      return new Promise((_, reject) =>
        onTestFinished(() => reject(new Error('the agent is gone'))),
      );
    };

    const { error, tag } = await world.run(task, { lastAttempt: true });
    expect(error?.message).toBe(
      '127.0.0.1: the agent restarted during upload-snapshot, which did not finish',
    );

    world.onCall = undefined;
    expect((await world.backUp(task)).tag).toBe(tag);
    await world.expectRestorable(tag);
  });

  test('finishes with the snapshotted table after it was dropped and created again', async () => {
    const { world, task, tag } = await paused();
    for (const node of world.nodes) {
      node.tableIds.set(TABLE, 'f'.repeat(32));
      node.files(TABLE).clear();
    }

    expect((await world.backUp(task)).tag).toBe(tag);
    await world.expectRestorable(tag);
  });

  const obstacles: [string, RegExp, (world: World, tag: string) => unknown][] = [
    [
      'another task has backed up',
      /snapshot was removed/,
      (world) => world.backUp(world.addTask()),
    ],
    [
      'local snapshots were deleted',
      /snapshot was removed/,
      (world) => world.server.library.deleteLocalSnapshots(world.clusterId),
    ],
    [
      "somebody cleared a node's snapshot",
      /snapshot of shop.* is gone/,
      (world, tag) => world.node(1).deleteSnapshot(tag),
    ],
    [
      'somebody deleted a file that was still to go',
      /is gone from the node's snapshot/,
      (world, tag) => {
        for (const node of world.nodes) {
          for (const table of world.tables) {
            for (const name of node.leftInSnapshot(table, tag))
              rmSync(join(node.snapshotDirectory(table, tag), name));
          }
        }
      },
    ],
    [
      'its temporary manifests were purged',
      /temporary manifest is gone/,
      (world) => remove(world, '.tmp'),
    ],
    ['uploaded files were lost', /is missing/, (world) => remove(world, '-big-')],
    ['its schema file was lost', /schema file/, (world) => remove(world, '_schema_')],
    ['it was deleted', /snapshot was removed/, (world, tag) => world.delete([tag])],
    ['it grew too old', /older than backup.age_max/, (world) => world.clock.advance(DAY)],
    ['a node was replaced', /left the cluster/, (world) => world.replaceNode(world.node(1))],
    [
      'the task was changed',
      /task was changed/,
      (world) => (world.tasks[0]!.properties.keyspace = [TABLE]),
    ],
    [
      'another server wrote a later backup',
      /has written to this node's files/,
      (world, tag) => {
        const [key] = keysLike(world.objects, '.tmp');
        world.objects.set(key!.replace(tag, 'sm_20260302100130UTC'), world.objects.get(key!)!);
      },
    ],
  ];

  function remove(world: World, pattern: string) {
    for (const key of keysLike(world.objects, pattern)) world.objects.delete(key);
  }

  test.each(obstacles)('takes a new snapshot if %s', async (_name, reason, change) => {
    const { world, task, tag } = await paused();
    await change(world, tag);

    const next = await world.backUp(task);

    expect(next.tag).not.toBe(tag);
    expect(next.notices[0]).toMatch(reason);
    await world.expectRestorable(next.tag);
    expect(await world.tags()).not.toContain(tag);
    expect(await world.localSnapshots()).toEqual([]);
  });

  test('can resume after a backup to another location', async () => {
    const { world, task, tag } = await paused();
    world.buckets.create('gcs:other');
    await world.backUp(world.addTask({ location: ['gcs:other'] }));

    expect((await world.backUp(task)).tag).toBe(tag);
    await world.expectRestorable(tag);
  });

  test('starts afresh if the task says not to continue', async () => {
    const { world, task, tag } = await paused();
    task.properties.continue = false;

    expect((await world.backUp(task)).tag).not.toBe(tag);
  });

  test('waits for a node that is down while retries remain, then goes on without it', async () => {
    const { world, task, tag } = await paused();
    world.node(1).up = false;

    const waiting = await world.run(task, { trigger: 'retry' });
    expect(waiting.error?.message).toBe(`cannot resume ${tag} yet: 127.0.0.2: the node is down`);
    const last = await world.backUp(task, { trigger: 'retry', lastAttempt: true });

    expect((await world.list())[0]!.snapshot_info).toMatchObject([
      { snapshot_tag: last.tag, down_nodes: ['127.0.0.2'] },
    ]);
    expect(await world.server.journal.outstanding(world.clusterId)).toMatchObject([
      { subject: tag },
    ]);
    world.node(1).up = true;
    await world.server.journal.sweep(world.server.cluster);
    expect(await world.localSnapshots()).toEqual([]);
  });
});

describe('snapshots on the nodes', () => {
  test("go from all nodes when one node's snapshot fails, and users' own stay", async () => {
    const { world, task } = withData(['dc1', 'dc1', 'dc1']);
    await world.node(0).takeSnapshot('before-upgrade', 'shop', ['orders']);
    world.node(1).beforeCall = (call) => {
      if (call === 'snapshot') throw new Error('No space left on device');
    };

    const { error } = await world.run(task);

    expect(error?.message).toBe('cannot take the snapshot: 127.0.0.2: No space left on device');
    expect(await world.localSnapshots()).toEqual(['before-upgrade']);
    expect([...world.objects.keys()]).toEqual([]);
  });

  test('are not taken on a disk that is too full', async () => {
    const { world, task } = withData();
    world.config.disk_space_free_min_percent = 101;

    expect((await world.run(task)).error?.message).toMatch(/^127.0.0.1: not enough disk space/);
    expect(world.node().taken.size).toBe(0);
  });

  test("stay for a retry after one node's upload fails, and go after the last", async () => {
    const { world, task } = withData();
    const failing = (): Fault => ({
      kind: 'error',
      at: nthCall(1, new RegExp(`^put .*${world.node(1).hostId}.*-big-`)),
    });

    const { error, tag } = await world.run(task, { fault: failing() });
    expect(error?.message).toMatch(/^127.0.0.2: shop\.\w+: .*injected error/);
    expect(await world.list()).toMatchObject([
      { snapshot_info: [], unfinished: [{ snapshot_tag: tag }] },
    ]);
    expect(await world.localSnapshots()).toEqual([tag]);

    await world.run(task, { fault: failing(), trigger: 'retry', lastAttempt: true });
    expect(await world.localSnapshots()).toEqual([]);

    await world.backUp(task);
    expect(world.sent().length).toBeLessThanOrEqual(20);
  });

  test('go by themselves once they are too old to resume from', async () => {
    const { world, tag } = await paused();
    const sweep = () =>
      world.server.journal.sweep(world.server.cluster).then(() => world.localSnapshots());

    expect(await sweep()).toEqual([tag]);
    world.clock.advance(DAY);
    expect(await sweep()).toEqual([]);
  });

  test('go when their task is abandoned', async () => {
    const { world, task } = await paused();
    const { kind } = world.server;

    await kind.abandon!({
      clusterId: world.clusterId,
      taskId: task.id,
      properties: kind.parse(task.properties),
    });

    expect(await world.localSnapshots()).toEqual([]);
  });
});

test('no manifest becomes final if a file goes missing before the commit', async () => {
  const { world, task } = withData();
  world.onCall = ({ operation, key }) => {
    if (operation === 'put' && /orders.*_manifest.json$/.test(key)) {
      world.objects.delete(keysLike(world.objects, /me-1-big-Data.db/)[0]!);
    }
  };

  const { error, tag } = await world.run(task);

  expect(error?.message).toMatch(/me-1-big-Data.db is missing/);
  expect(await world.list()).toMatchObject([
    { snapshot_info: [], unfinished: [{ snapshot_tag: tag }] },
  ]);
});
