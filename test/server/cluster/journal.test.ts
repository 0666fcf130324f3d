import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../../common/time/clock.ts';
import { Journal, type ChangeKind, type Changes } from '../../../server/cluster/journal.ts';
import { SqliteStore } from '../../../server/store/sqlite/sqlite-store.ts';

const cluster = { settings: { id: 'c1' } } as any;
const [taskA, taskB] = ['a', 'b'].map((taskId) => ({ type: 'restore', taskId }));

/** A cluster with named settings, and a journal that can be restarted over the same store. */
function setUp({ outlivesRun = false } = {}) {
  const world = { settings: { x: 'original', y: 'original' }, unreachable: new Set<string>() };
  const kind: ChangeKind<{ name: string; was: string }> = {
    name: 'setting',
    describe: ({ name, was }) => `${name} was ${was}`,
    outlivesRun: () => outlivesRun,
    async undo({ name, was }) {
      if (world.unreachable.has(name)) throw new Error('the node is down');
      world.settings[name] = was;
    },
  };
  const directory = mkdtempSync(join(tmpdir(), 'drydock-journal-'));
  const store = new SqliteStore(join(directory, 'state.db'), systemClock);
  onTestFinished(() => store.close().then(() => rmSync(directory, { recursive: true })));
  const boot = () => {
    const journal = new Journal(store, systemClock);
    journal.register(kind);
    return journal;
  };
  const change = (changes: Changes, name: string, afterwards = async () => {}) =>
    changes.make(kind, name, {
      read: async () => ({ name, was: world.settings[name] }),
      async apply() {
        world.settings[name] = 'changed';
        await afterwards();
      },
    });
  /** Leaves a run hanging in the middle of its change, as a killed server would. */
  const crashWhileChanging = (name: string) =>
    new Promise<void>((crashed) => {
      void boot().during(cluster, taskA, (changes) =>
        change(changes, name, () => new Promise(() => crashed())),
      );
    });
  return { world, kind, boot, change, crashWhileChanging };
}

test('a run that fails takes its changes back and reports its own error', async () => {
  const { world, boot, change } = setUp();
  const journal = boot();
  const run = journal.during(cluster, taskA, (changes) =>
    change(changes, 'x', () => Promise.reject(new Error('reply lost'))),
  );
  await expect(run).rejects.toThrow('reply lost');
  expect(world.settings.x).toBe('original');
  expect(await journal.outstanding('c1')).toEqual([]);
});

test('after a crash the change is outstanding, until a sweep takes it back', async () => {
  const { world, boot, crashWhileChanging } = setUp();
  await crashWhileChanging('x');
  const journal = boot();
  expect(await journal.outstanding('c1')).toMatchObject([
    { description: 'x was original', inUse: false, owners: [taskA] },
  ]);
  await journal.sweep(cluster);
  expect(world.settings.x).toBe('original');
});

test('two runs share a change, which the last of them takes back and no sweep touches', async () => {
  const { world, boot, change } = setUp();
  const journal = boot();
  await journal.during(cluster, taskA, async (outer) => {
    await change(outer, 'x');
    await journal.during(cluster, taskB, (inner) => change(inner, 'x'));
    await journal.sweep(cluster);
    expect(world.settings.x).toBe('changed');
  });
  expect(world.settings.x).toBe('original');
});

test('a lasting change stays, and another task does not take it for the original', async () => {
  const { world, kind, boot, change, crashWhileChanging } = setUp({ outlivesRun: true });
  await crashWhileChanging('x');
  const journal = boot();
  await journal.sweep(cluster);
  expect(world.settings.x).toBe('changed');
  await journal.during(cluster, taskB, async (changes) => {
    expect(await change(changes, 'x')).toMatchObject({ was: 'original' });
    await changes.undo(kind);
  });
  expect(world.settings.x).toBe('original');
});

test('a change that cannot be taken back fails the run, and does not hold up the others', async () => {
  const { world, boot, change } = setUp();
  const journal = boot();
  world.unreachable.add('y');
  const run = journal.during(cluster, taskA, async (changes) => {
    await change(changes, 'x');
    await change(changes, 'y');
  });
  await expect(run).rejects.toThrow('still outstanding (y was original): the node is down');
  expect(world.settings).toEqual({ x: 'original', y: 'changed' });
  expect(await journal.outstanding('c1')).toMatchObject([
    { subject: 'y', error: 'the node is down' },
  ]);
});
