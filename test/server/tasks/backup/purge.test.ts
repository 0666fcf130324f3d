import { describe, expect, test } from 'vitest';
import { DAY } from '../../../../common/time/duration.ts';
import { sstable } from './support/scripted-node.ts';
import { keysLike, unreferencedKeys } from './support/stored-backups.ts';
import { createWorld, nthCall, type Task, type World } from './support/world.ts';

const TABLE = 'shop.orders';
let generation = 100;

/** Leaves every node with one shared SSTable and one that no other backup has. */
function change(world: World) {
  generation++;
  for (const node of world.nodes) {
    node.files(TABLE).clear();
    node.write(
      TABLE,
      new Map([...sstable(1, 'shared'), ...sstable(generation, `rows ${generation}`)]),
    );
  }
}

async function backUpTimes(world: World, task: Task, count: number) {
  const tags: string[] = [];
  while (tags.length < count) {
    change(world);
    tags.push((await world.backUp(task)).tag);
  }
  return tags;
}

const purge = (world: World, properties = {}) =>
  world.backUp(world.addTask({ purge_only: true, ...properties }));

describe('retention', () => {
  test('keeps three good backups through five failed ones, and cleans up after those', async () => {
    const world = createWorld();
    const task = world.addTask();
    const good = await backUpTimes(world, task, 3);

    for (let failure = 0; failure < 5; failure++) {
      change(world);
      const fault = { kind: 'error', at: nthCall(3, /^put .*-big-/) } as const;
      const { tag } = await world.run(task, { fault, lastAttempt: true });
      expect(await world.tags()).toEqual([...good, tag]);
    }
    expect((await purge(world)).notices).toEqual([expect.stringMatching(/^purged sm_\d+UTC$/)]);

    expect(await world.tags()).toEqual(good);
    await world.expectRestorable(...good);
    expect(unreferencedKeys(world.objects)).toEqual([]);
  });

  test("ends a replaced node's backups when their time comes, and no sooner", async () => {
    const world = createWorld();
    const task = world.addTask({ retention: 2 });
    const departed = world.node(1);
    const [first] = await backUpTimes(world, task, 1);
    world.replaceNode(departed);

    await backUpTimes(world, task, 1);
    await world.expectRestorable(first!);
    await backUpTimes(world, task, 1);

    expect(keysLike(world.objects, departed.hostId)).toEqual([]);
  });

  test("keeps a disabled task's policy, and gives a deleted task's backups 30 days", async () => {
    const world = createWorld();
    const [disabled, deleted] = [world.addTask({ retention: 2 }), world.addTask({ retention: 2 })];
    const doomed = await backUpTimes(world, deleted, 2);
    const kept = await backUpTimes(world, disabled, 2);
    disabled.enabled = false;
    deleted.deleted = true;

    world.clock.advance(29 * DAY);
    await purge(world);
    await world.expectRestorable(...kept, ...doomed);
    world.clock.advance(2 * DAY);
    await purge(world);

    expect(await world.tags()).toEqual(kept);
    expect(unreferencedKeys(world.objects)).toEqual([]);
  });

  test('purges nothing of a task that a new server does not know', async () => {
    const world = createWorld();
    const old = await backUpTimes(world, world.addTask({ retention_days: 1 }), 2);
    world.loseState();
    world.clock.advance(400 * DAY);

    await world.backUp(world.addTask({ retention: 1 }));

    expect(world.sent()).toEqual([]);
    await world.expectRestorable(...old);
    expect((await world.list()).filter((item) => item.unknown_task)).toMatchObject([
      { snapshot_info: [{}, {}] },
    ]);
  });

  test('purges nothing while a change is outstanding, and saves the statements that undo it', async () => {
    const world = createWorld();
    const task = world.addTask({ retention: 1 });
    const [first] = await backUpTimes(world, task, 1);
    const { journal, cluster, library } = world.server;
    const statement = `ALTER TABLE "shop"."orders" WITH tombstone_gc = {'mode': 'repair'}`;
    const kind = {
      name: 'tombstones',
      describe: () => 'tombstone_gc is off',
      undo: async () => {},
      outlivesRun: () => true,
      undoStatements: () => [statement],
    };
    journal.register(kind);
    await journal.during(cluster, { type: 'restore', taskId: 'abandoned' }, (changes) =>
      changes.make(kind, TABLE, { read: async () => ({}), apply: async () => {} }),
    );

    const { tag, notices } = await world.backUp(task);

    expect(await world.tags()).toEqual([first, tag]);
    expect(notices).toContain(
      'nothing is purged while a change is outstanding: tombstone_gc is off',
    );
    const rows = await library.schema(world.clusterId, {
      snapshot_tag: tag,
      location: 's3:backups',
    } as any);
    expect(rows.at(-1)).toMatchObject({ keyspace: '"shop"', cql_stmt: `${statement};` });
  });

  test('is shown by a dry run, which changes nothing', async () => {
    const world = createWorld();
    const task = world.addTask();
    const tags = await backUpTimes(world, task, 3);
    const before = [...world.objects.keys()];
    world.clock.advance(DAY);
    const { kind } = world.server;

    const properties = kind.parse({ ...task.properties, retention: 2 });
    const target = await kind.preview!(
      { clusterId: world.clusterId, taskId: task.id, properties, schedule: task.schedule },
      new AbortController().signal,
    );

    expect(target).toMatchObject({ expired_snapshots: [tags[1], tags[0]] });
    expect([...world.objects.keys()]).toEqual(before);
  });
});

describe('purge', () => {
  test('leaves listed backups whole wherever it is killed, and the next one finishes its work', async () => {
    for (let call = 1; ; call++) {
      const world = createWorld();
      const task = world.addTask({ retention: 0 });
      const [, kept] = await backUpTimes(world, task, 2);
      task.properties.retention = 1;
      const at = nthCall(call, /^(copy|delete) /);
      const { error } = await world.run(world.addTask({ purge_only: true }), {
        fault: { kind: 'crash', at, after: true },
      });
      if (!error) return expect(call).toBeGreaterThan(15);
      expect(await world.tags()).toEqual([kept]);

      task.properties.retention = 0;
      await purge(world);
      await world.expectRestorable(kept!);
      expect(unreferencedKeys(world.objects)).toEqual([]);
    }
  });

  test('spares what a paused backup has uploaded or reused', async () => {
    const world = createWorld();
    const [old] = await backUpTimes(world, world.addTask(), 1);
    const task = world.addTask();
    change(world);
    const { tag } = await world.run(task, {
      fault: { kind: 'stop', at: nthCall(6, /^put .*-big-/) },
    });

    await world.delete([old!]);
    await purge(world);

    expect((await world.backUp(task)).tag).toBe(tag);
    await world.expectRestorable(tag);
  });

  test('does not count a backup that lost a manifest, and lets it age out', async () => {
    const world = createWorld();
    const task = world.addTask({ retention: 2 });
    const [first, damaged] = await backUpTimes(world, task, 2);
    world.objects.delete(keysLike(world.objects, `${damaged}_manifest.json.gz`)[0]!);

    const [third] = await backUpTimes(world, task, 1);
    expect(await world.states()).toEqual({
      [first!]: 'complete',
      [damaged!]: 'damaged',
      [third!]: 'complete',
    });
    const [fourth] = await backUpTimes(world, task, 1);

    expect(await world.tags()).toEqual([third, fourth]);
  });

  test('deletes no file of a node while a kept manifest of it cannot be read', async () => {
    const world = createWorld({ dcs: ['dc1'] });
    const [other] = await backUpTimes(world, world.addTask(), 1);
    world.objects.get(keysLike(world.objects, `${other}_manifest.json.gz`)[0]!)!.bytes =
      Buffer.from('torn');
    const task = world.addTask({ retention: 1 });
    await backUpTimes(world, task, 1);
    const before = keysLike(world.objects, '-big-');

    change(world);
    const { tag, notices } = await world.backUp(task);
    expect(notices).toEqual([
      expect.stringMatching(/unlisted, but some files remain: the manifest .* is damaged/),
    ]);
    expect(keysLike(world.objects, '-big-')).toEqual(expect.arrayContaining(before));
    expect(await world.states()).toEqual({ [other!]: 'damaged', [tag]: 'complete' });

    await world.delete([other!]);
    await purge(world);
    expect(keysLike(world.objects, 'withdrawn')).toEqual([]);
    await world.expectRestorable(tag);
  });

  test('touches nothing of a backup that is partly in a location it cannot read', async () => {
    const world = createWorld({ dcs: ['dc1', 'dc2'] });
    world.buckets.create('gcs:far');
    const location = ['dc1:s3:backups', 'dc2:gcs:far'];
    const task = world.addTask({ location });
    const tags = await backUpTimes(world, task, 2);
    task.properties.retention = 1;
    const before = [...world.objects.keys()];

    await purge(world);
    world.unreadable.add('gcs:far');
    const { error } = await world.run(world.addTask({ location, purge_only: true }));

    expect(error?.message).toContain('gcs:far does not answer');
    expect([...world.objects.keys()]).toEqual(before);
    expect(await world.states({ locations: location.join() })).toEqual({
      [tags[0]!]: 'unknown',
      [tags[1]!]: 'unknown',
    });
  });

  test("keeps a backup whose part in a datacenter's own directory cannot be seen", async () => {
    const world = createWorld({ dcs: ['dc1', 'dc2'] });
    const objects = world.buckets.create('localstorage:nfs');
    const task = world.addTask({ location: ['localstorage:nfs'], retention: 1 });
    const [whole] = await backUpTimes(world, task, 1);
    world.node(1).up = false;
    for (const key of keysLike(objects, '/dc2/')) objects.delete(key);

    const [partial] = await backUpTimes(world, task, 1);

    expect(await world.states({ locations: 'localstorage:nfs' })).toEqual({
      [whole!]: 'unknown',
      [partial!]: 'complete',
    });
  });

  test('lists and deletes only its own paths, matched by whole segment', async () => {
    const world = createWorld({ hostIds: ['db1', 'db10'] });
    const foreign = Array.from({ length: 2000 }, (_, n) => `photos/${n}.jpg`);
    foreign.push(
      'backup/meta/notes.txt',
      `backup/sst/cluster/${world.clusterId}/dc/dc1/node/db1/notes.txt`,
    );
    for (const key of foreign) world.objects.set(key, { bytes: Buffer.from('x'), modifiedAt: 0 });
    const task = world.addTask({ retention: 1 });

    const [, tag] = await backUpTimes(world, task, 2);

    const elsewhere = world.calls.filter(
      ({ operation, key }) => operation === 'list' && !key.includes(`${world.clusterId}/`),
    );
    expect(new Set(elsewhere.map(({ key }) => key))).toEqual(new Set(['backup/encryption/']));
    expect(unreferencedKeys(world.objects)).toEqual(foreign);
    await world.expectRestorable(tag!);
  });

  test('that fails is retried without a new backup, but holds up no later one', async () => {
    const world = createWorld({ dcs: ['dc1'] });
    const task = world.addTask({ retention: 1 });
    await backUpTimes(world, task, 1);
    const failing = () => ({ kind: 'error', at: nthCall(1, /^copy .*withdrawn/) }) as const;

    const second = await world.run(task, { fault: failing() });
    expect(second.error?.message).toMatch(/^the backup is complete, but the purge failed/);
    const retry = await world.run(task, { fault: failing(), trigger: 'retry' });
    expect(retry.progress).toMatchObject({ snapshot_tag: second.tag, size: second.progress.size });
    const { tag } = await world.backUp(task, { trigger: 'scheduled' });

    expect(tag).not.toBe(second.tag);
    expect(await world.tags()).toEqual([tag]);
  });
});

describe('delete', () => {
  test('removes versions that no backup uses any more, and at last everything', async () => {
    const world = createWorld();
    const task = world.addTask();
    const tags: string[] = [];
    for (const data of ['one', 'two', 'six']) {
      for (const node of world.nodes) node.write(TABLE, sstable(1, data));
      tags.push((await world.backUp(task)).tag);
    }

    await world.delete([tags[1]!]);
    await world.expectRestorable(tags[0]!, tags[2]!);
    expect(unreferencedKeys(world.objects)).toEqual([]);

    await world.delete([tags[0]!, tags[2]!]);
    expect([...world.objects.keys()]).toEqual([]);
    await expect(world.delete([tags[0]!])).rejects.toMatchObject({ kind: 'not_found' });
  });

  test('is refused during a backup, which a dry run may overlap', async () => {
    const world = createWorld();
    const task = world.addTask();
    const [first] = await backUpTimes(world, task, 1);
    const { kind, library } = world.server;
    const outcomes: unknown[] = [];
    world.onCall = async ({ operation, key }) => {
      if (operation !== 'put' || !key.includes('.permission-check')) return;
      world.onCall = undefined;
      const spec = {
        clusterId: world.clusterId,
        taskId: task.id,
        properties: kind.parse(task.properties),
        schedule: task.schedule,
      };
      const attempts = [
        world.delete([first!]),
        library.deleteLocalSnapshots(world.clusterId),
        kind.preview!(spec, new AbortController().signal),
      ];
      outcomes.push(...(await Promise.allSettled(attempts)));
    };

    const [second] = await backUpTimes(world, task, 1);

    const refused = { reason: { kind: 'conflict' } };
    expect(outcomes).toMatchObject([refused, refused, { status: 'fulfilled' }]);
    await world.expectRestorable(first!, second!);
  });

  test('and purge leave a pinned tag alone until its task is gone', async () => {
    const world = createWorld();
    const task = world.addTask({ retention: 1 });
    const [pinned] = await backUpTimes(world, task, 1);
    const restore = world.addTask();
    await world.server.pins.pin(pinned!, {
      clusterId: world.clusterId,
      type: 'restore',
      taskId: restore.id,
    });
    world.restart();

    const [newer] = await backUpTimes(world, task, 1);
    await expect(world.delete([newer!, pinned!])).rejects.toThrow(
      `backup ${pinned} is in use by restore/${restore.id}`,
    );
    await world.expectRestorable(pinned!, newer!);

    restore.deleted = true;
    await purge(world);
    expect(await world.tags()).toEqual([newer]);
  });
});
