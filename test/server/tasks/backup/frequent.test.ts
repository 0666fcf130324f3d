import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../../common/time/duration.ts';
import { readNewestPoints } from '../../../../server/catalogue/newest-points.ts';
import { sstable } from './support/scripted-node.ts';
import { finalManifests, keysLike, readJson, unreferencedKeys } from './support/stored-backups.ts';
import { createWorld, type Task, type World } from './support/world.ts';

const TABLE = 'shop.orders';

function oneNode(start = '2026-03-07T22:00:00Z') {
  const world = createWorld({ dcs: ['dc1'], start });
  world.node().write(TABLE, sstable(1, 'shared'));
  return world;
}

async function backUpAfter(world: World, task: Task, minutes: number) {
  world.clock.advance((minutes - 1) * MINUTE);
  return world.backUp(task);
}

describe('tiers', () => {
  test("go by the task's zone, and the list and the dry run say what keeps each backup", async () => {
    const world = oneNode();
    const task = world.addTask({ retention: 1, keep_hourly: 2, keep_daily: 2 });
    task.schedule.timeZone = 'Europe/Warsaw';
    // From 23:25 to 01:20 in Warsaw.
    const tags: string[] = [];
    for (const minutes of [25, 25, 25, 25, 25, 15])
      tags.push((await backUpAfter(world, task, minutes)).tag);

    const kept = [
      { snapshot_tag: tags[5], kept_for: ['retention', 'keep-hourly', 'keep-daily'] },
      { snapshot_tag: tags[3], kept_for: ['keep-hourly'] },
      { snapshot_tag: tags[1], kept_for: ['keep-daily'] },
    ];
    expect(await world.list()).toMatchObject([{ tiered: true, snapshot_info: kept }]);
    const { kind } = world.server;
    const spec = { clusterId: world.clusterId, taskId: task.id, schedule: task.schedule };
    const properties = kind.parse(task.properties);
    expect(
      await kind.preview!({ ...spec, properties }, new AbortController().signal),
    ).toMatchObject({
      keep_hourly: 2,
      keep_daily: 2,
      expired_snapshots: [tags[5]],
      kept_snapshots: kept.slice(1),
    });
  });

  test.each(['locked', 'unlocked'])('are refused with the lock mode %s', (mode) => {
    const world = oneNode();
    const task = world.addTask({ retention_days: 1, keep_daily: 7, retention_lock_mode: mode });
    expect(() => world.server.kind.parse(task.properties)).toThrow(
      /cannot protect what --keep-hourly/,
    );
  });
});

test('a missed slot is a gap, and a late run is not', async () => {
  const world = oneNode();
  const task = world.addTask({ retention: 9 });
  task.schedule.cron = '*/5 * * * *';
  const notices: string[] = [];
  for (const minutes of [5, 8, 2, 10, 5])
    notices.push(...(await backUpAfter(world, task, minutes)).notices);

  expect(notices).toEqual([
    'the task missed a slot, so there is a gap of 10m since its backup sm_20260307221500UTC',
  ]);
  expect((await world.list())[0]!.snapshot_info.filter(({ gap_since }) => gap_since)).toMatchObject(
    [{ snapshot_tag: 'sm_20260307222500UTC', gap_since: '2026-03-07T22:15:00.000Z' }],
  );
});

test('the newest point follows the deletion of backups', async () => {
  const world = oneNode();
  const task = world.addTask();
  const newest = async () =>
    (await readNewestPoints(world.server.store, world.clusterId)).get(task.id)?.tag;
  const [first, second] = [await world.backUp(task), await world.backUp(task)];
  expect(await newest()).toBe(second.tag);
  await world.delete([second.tag]);
  expect(await newest()).toBe(first.tag);
  await world.delete([first.tag]);
  expect(await newest()).toBeUndefined();
});

describe('with many backups kept', () => {
  const manifestReads = ({ calls }: World) =>
    calls.filter(({ operation, key }) => operation === 'get' && key.startsWith('backup/meta/'))
      .length;

  /** Each backup has an SSTable that no other has, so each run adds files and frees some. */
  async function churn(world: World, task: Task, from: number, count: number) {
    for (let generation = from; generation < from + count; generation++) {
      world.node().compactAway(TABLE, generation - 1);
      world.node().write(TABLE, sstable(generation, `rows ${generation}`));
      await world.backUp(task);
    }
  }

  test('a run reads no more manifests than with few, and leaves no file behind', async () => {
    const reads: number[] = [];
    for (const retention of [3, 20]) {
      const world = oneNode();
      await churn(world, world.addTask({ retention }), 10, retention + 2);
      reads.push(manifestReads(world));
      await world.expectRestorable(...(await world.tags()));
      expect(unreferencedKeys(world.objects)).toEqual([]);
    }
    expect(reads[1]).toBe(reads[0]);
  });

  test('a file stays that only a distant backup shares with the purged one', async () => {
    const world = oneNode();
    const task = world.addTask({ retention: 8 });
    world.node().write(TABLE, sstable(2, 'comes back'));
    await world.backUp(task);
    world.node().compactAway(TABLE, 2);
    await churn(world, task, 10, 5);
    world.node().write(TABLE, sstable(2, 'comes back'));
    await world.backUp(task);
    world.node().compactAway(TABLE, 2);
    await churn(world, task, 15, 2);

    expect(await world.tags()).toHaveLength(8);
    await world.expectRestorable(...(await world.tags()));
  });

  test("the database's own manifests are stored only after a pause", async () => {
    const world = oneNode();
    const task = world.addTask({ retention: 40 });
    for (let count = 0; count < 34; count++) await world.backUp(task);
    world.clock.advance(HOUR);
    await world.backUp(task);

    const named = finalManifests(world.objects)
      .sort((a, b) => a.tag.localeCompare(b.tag))
      .map(({ key }) => readJson(world.objects, key).index[0].scylla_manifests.length);
    expect(named.slice(30)).toEqual([1, 1, 0, 0, 1]);
    expect(keysLike(world.objects, /_node_.*_manifest\.json$/)).toHaveLength(33);
    await world.expectRestorable(...(await world.tags()).slice(-3));
    expect(await world.localSnapshots()).toEqual([]);
  });
});
