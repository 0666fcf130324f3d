import { expect, test } from 'vitest';
import { snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { DAY } from '../../../../common/time/duration.ts';
import { sstable } from './support/scripted-node.ts';
import { keysLike, unreferencedKeys } from './support/stored-backups.ts';
import { createWorld, nthCall } from './support/world.ts';

const TABLE = 'shop.orders';

// Agents compare locks with the real time.
function withLock(mode: string, properties: object = { retention_days: 7 }, start = Date.now()) {
  const world = createWorld({ start });
  world.secrets.cql = { username: 'app', password: 'secret' };
  for (const node of world.nodes) node.write(TABLE, sstable(1, 'rows'));
  return { world, task: world.addTask({ retention_lock_mode: mode, ...properties }) };
}

test('locks schema, files and then manifests until the tag is as old as the retention', async () => {
  const { world, task } = withLock('locked');
  const { tag: first } = await world.backUp(task);
  world.clock.advance(DAY);

  const { tag } = await world.backUp(task);

  expect(keysLike(world.objects, /\/roles\//)).toHaveLength(2);
  for (const [key, { retention }] of world.objects) {
    if (key.startsWith('.permission-check/')) continue;
    const until = snapshotTagTime(key.includes(first) ? first : tag) + 7 * DAY;
    expect(retention, key).toEqual({ mode: 'locked', until });
  }
  const locked = world.calls.filter(
    ({ operation, key }) => operation === 'lock' && key.includes(world.node().hostId),
  );
  expect(locked.at(-1)!.key).toMatch(/manifest.json.gz$/);
});

test('a locked backup is skipped by purge and refused by delete', async () => {
  const { world, task } = withLock('unlocked');
  const { tag: locked } = await world.backUp(task);
  task.properties = { location: ['s3:backups'], retention: 1 };

  const { tag } = await world.backUp(task);

  await expect(world.delete([locked])).rejects.toThrow(
    `backup ${locked} is retention-locked until`,
  );
  await world.expectRestorable(locked, tag);
});

test('a backup goes once its lock has run out', async () => {
  const { world, task } = withLock('locked', { retention_days: 7 }, Date.now() - 10 * DAY);
  await world.backUp(task);
  world.clock.set(Date.now());

  const { tag } = await world.backUp(task);

  expect(await world.tags()).toEqual([tag]);
});

test('a shorter lock leaves a longer one, and a firmer one needs the override', async () => {
  const { world, task } = withLock('unlocked');
  const { tag } = await world.backUp(task);
  const retention = () => world.objects.get(keysLike(world.objects, 'Data.db')[0]!)!.retention;

  await world.backUp(world.addTask({ retention_lock_mode: 'unlocked', retention_days: 1 }));
  expect(retention()).toEqual({ mode: 'unlocked', until: snapshotTagTime(tag) + 7 * DAY });

  task.properties.retention_lock_mode = 'locked';
  const refused = await world.run(task);
  expect(refused.error?.message).toContain('use --override-retention-lock');
  task.properties.override_retention_lock = true;
  expect((await world.backUp(task)).tag).toBe(refused.tag);
  expect(retention()?.mode).toBe('locked');
});

test('a reused name whose stored file is locked fails the backup and names the file', async () => {
  const { world, task } = withLock('locked');
  const { tag } = await world.backUp(task);
  world.node().write(TABLE, sstable(1, 'ROWS'));

  const { error } = await world.run(task);

  expect(error?.message).toMatch(
    /reused the name of s3:backups\/\S+me-1-big-\S+ for other bytes, but the stored file is retention-locked/,
  );
  await world.expectRestorable(tag);
});

test('locking resumes after a crash', async () => {
  const { world, task } = withLock('locked');
  const { tag } = await world.run(task, { fault: { kind: 'crash', at: nthCall(5, /^lock /) } });

  expect((await world.backUp(task, { trigger: 'restart' })).tag).toBe(tag);
  expect([...world.objects].filter(([, object]) => !object.retention)).toEqual([]);
});

test("holds follow each task's newest backup, and leave a departed node", async () => {
  const { world, task } = withLock('event-based-hold', { retention: 2 });
  const { tag: first } = await world.backUp(task);
  const departed = world.node(1);
  world.replaceNode(departed).write(TABLE, sstable(2, 'more'));
  world.node().write(TABLE, sstable(3, 'newer'));

  await world.backUp(task);

  for (const [key, { held }] of world.objects) {
    expect(held, key).toBe(!key.includes(first) && !key.includes(departed.hostId));
  }
  await world.backUp(task);
  expect(await world.tags()).not.toContain(first);
  expect(unreferencedKeys(world.objects)).toEqual([]);
});
