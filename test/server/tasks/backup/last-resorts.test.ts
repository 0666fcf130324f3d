// What must not cost a cluster its last good backup, or pass for one.
import { describe, expect, test } from 'vitest';
import { snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { DAY, HOUR } from '../../../../common/time/duration.ts';
import { sstable } from './support/scripted-node.ts';
import { createWorld, nthCall, type World, type WorldOptions } from './support/world.ts';

function filledWorld(options?: WorldOptions) {
  const world = createWorld(options);
  for (const node of world.nodes)
    for (const table of world.tables) node.write(table, sstable(1, 'rows'));
  return world;
}

async function infoOf(world: World, tag: string) {
  return (await world.list())
    .flatMap((item) => item.snapshot_info)
    .find(({ snapshot_tag }) => snapshot_tag === tag);
}

function setClockAhead(world: World, ms: number) {
  world.clock.advance(ms - world.clockAheadMs);
  world.clockAheadMs = ms;
}

describe('a purge keeps', () => {
  test("a deleted task's backup while its replacement fails", async () => {
    const world = filledWorld();
    const deleted = world.addTask({ retention_days: 7 });
    const { tag } = await world.backUp(deleted);
    deleted.deleted = true;
    world.clock.advance(8 * DAY);

    const replacement = world.addTask();
    await world.run(replacement, {
      fault: { kind: 'error', at: nthCall(1, /^put .*schema/) },
      lastAttempt: true,
    });
    await world.expectRestorable(tag);
    expect((await infoOf(world, tag))?.kept).toBe("the cluster's newest in s3:backups");

    const next = await world.backUp(replacement);
    expect(await world.tags()).toEqual([next.tag]);
  });

  test('the newest backup of a table for as long as the table exists', async () => {
    const world = filledWorld({ tables: ['shop.orders', 'shop.carts'] });
    const task = world.addTask({ retention: 1 });
    const { tag } = await world.backUp(task);
    task.properties.keyspace = ['shop.orders'];
    await world.backUp(task);
    expect((await infoOf(world, tag))?.kept).toBe('the newest that has shop.carts');

    world.tables = ['shop.orders'];
    await world.backUp(task);
    expect(await world.tags()).not.toContain(tag);
  });

  test('the last backup from before a restore, and marks those after', async () => {
    const world = filledWorld();
    const task = world.addTask({ retention: 1 });
    const before = await world.backUp(task);
    world.restoring = [{ keyspace: 'shop', table: 'orders' }];
    await world.backUp(task);
    const during = await world.backUp(task);

    expect(during.notices).toEqual([expect.stringContaining('may hold only part of shop.orders')]);
    expect(await world.tags()).toEqual([before.tag, during.tag]);
    expect((await infoOf(world, during.tag))?.restoring_tables).toEqual(['shop.orders']);
  });

  test('good backups through any number that may lack acknowledged writes', async () => {
    const world = filledWorld({ dcs: ['dc1', 'dc1', 'dc1'] });
    const task = world.addTask({ retention: 2 });
    const good = [(await world.backUp(task)).tag];
    world.node(2).up = false;
    const withMost = await world.backUp(task);
    expect(withMost.notices.join()).not.toContain('acknowledged');
    world.node(1).up = false;
    await world.backUp(task);
    const { tag, notices } = await world.backUp(task);

    expect(notices.join()).toContain('may lack acknowledged writes to shop');
    expect((await infoOf(world, tag))?.without_quorum).toEqual(['shop']);
    expect((await world.tags()).slice(0, 2)).toEqual([...good, withMost.tag]);
  });

  test('a tag that a task has reserved before it is stored', async () => {
    const world = filledWorld();
    const task = world.addTask({ retention: 1 });
    const { tag } = await world.backUp(task);
    await world.server.pins.reserve(tag, {
      clusterId: world.clusterId,
      type: 'restore',
      taskId: 'new',
    });
    await world.backUp(task);
    await world.expectRestorable(tag);
  });
});

describe('a clock that is a year ahead', () => {
  test("on the server purges nothing by age, and the tag has the nodes' time", async () => {
    const world = filledWorld();
    const task = world.addTask({ retention_days: 7 });
    const tags = [(await world.backUp(task)).tag, (await world.backUp(task)).tag];
    setClockAhead(world, 365 * DAY);
    const { tag, notices } = await world.backUp(task);

    expect(notices).toEqual([expect.stringContaining("the server's clock says 2027")]);
    expect(snapshotTagTime(tag) - snapshotTagTime(tags[0]!)).toBeLessThan(HOUR);
    expect(await world.tags()).toEqual([...tags, tag]);
  });

  test('everywhere leaves a tag that ages as it should', async () => {
    const world = filledWorld();
    const task = world.addTask({ retention_days: 7 });
    world.clock.advance(365 * DAY);
    const future = await world.backUp(task);
    world.clock.advance(-365 * DAY);
    const next = await world.backUp(task);
    expect(next.tag > future.tag).toBe(true);
    expect((await infoOf(world, next.tag))?.taken_at).toMatch(/^2026-03-02/);

    world.clock.advance(8 * DAY);
    const last = await world.backUp(task);
    expect(await world.tags()).toEqual([last.tag]);
  });
});

test.each([
  ['scheduled', false],
  ['window', true],
  ['manual', true],
] as const)('after an interruption, a %s run keeps the snapshot: %s', async (trigger, keeps) => {
  const world = filledWorld();
  const task = world.addTask();
  const stopped = await world.run(task, {
    fault: { kind: 'stop', at: nthCall(1, /^put .*Digest/), after: true },
  });
  const sentBefore = world.sent().length;
  const { tag } = await world.backUp(task, { trigger });

  expect(tag === stopped.tag).toBe(keeps);
  expect(sentBefore).toBeGreaterThan(0);
  expect(world.sent().length).toBeLessThan(world.nodes.length * sstable(1, 'rows').size);
  await world.expectRestorable(tag);
  expect(await world.localSnapshots()).toEqual([]);
});

test('a backup that was taken while every clock was slow ages no other', async () => {
  const world = filledWorld();
  const task = world.addTask({ retention_days: 30 });
  const { tag } = await world.backUp(task);
  world.clock.advance(-365 * DAY);
  await world.backUp(task);
  world.clock.advance(365 * DAY);
  await world.backUp(task);
  await world.expectRestorable(tag);
});

test('the retry of a scheduled run that failed at once does not resume a stopped backup', async () => {
  const world = filledWorld();
  const task = world.addTask();
  const stopped = await world.run(task, {
    fault: { kind: 'stop', at: nthCall(1, /^put .*Digest/) },
  });
  await world.run(task, { trigger: 'scheduled', fault: { kind: 'error', at: nthCall(1) } });
  expect((await world.backUp(task, { trigger: 'retry' })).tag).not.toBe(stopped.tag);
});
