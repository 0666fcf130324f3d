import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { DAY, HOUR, SECOND } from '../../../common/time/duration.ts';
import { SqliteStore } from '../../../server/store/sqlite/sqlite-store.ts';
import { defineCollection } from '../../../server/store/store.ts';
import { scriptedServer } from '../scripted-server.ts';

// The clock starts on Monday, 2 March 2026, at 10:00 UTC.

it.each([
  { cron: '0 2 * * *' },
  { cron: '@every 16h' },
  { interval: '1d', start_date: '2026-03-03T02:00:00Z' },
])('%j comes back from a clock that was a year ahead', async (schedule) => {
  const { server, clock, add, run } = await scriptedServer();
  const task = await add({ schedule, properties: { instant: true } });
  const [then, { next_activation }] = [clock.now(), await task.item()];
  clock.set(then + 366 * DAY);
  await run(task, 1);
  await task.reaches({ status: 'DONE' });
  await server.stop();
  clock.set(then);
  await server.start();

  await task.reaches({ next_activation });
  clock.set(next_activation);
  await run(task, 2);
  expect((await task.history()).map(({ start_time }: any) => start_time.slice(0, 4))).toEqual([
    '2026',
    '2027',
  ]);
});

it('a start date outlasts a restart', async () => {
  const { server, add, run } = await scriptedServer();
  const task = await add({ schedule: { cron: '@every 24h', start_date: '2026-05-01T00:00:00Z' } });
  const { next_activation } = await task.item();
  await server.stop();
  await server.start();
  await run(await add(), 1);
  expect(await task.item()).toMatchObject({ next_activation });
});

describe('the first run', () => {
  it.each([
    [
      { cron: '0 2 * * *', timezone: 'Europe/Warsaw' },
      ['03-03T01:00', '03-04T01:00', '03-05T01:00'],
    ],
    [
      { cron: '0 2 * * *', timezone: 'Asia/Tokyo', start_date: '2026-04-01T00:00:00Z' },
      ['04-01T17:00', '04-02T17:00', '04-03T17:00'],
    ],
    [{ cron: '@every 12h', interval: '1h' }, ['03-02T22:00', '03-03T10:00', '03-03T22:00']],
    [
      { interval: '7d', start_date: '2026-03-03T05:00:00+01:00' },
      ['03-03T04:00', '03-10T04:00', '03-17T04:00'],
    ],
    [{ start_date: '2026-05-01T00:00:00Z' }, ['05-01T00:00']],
    [{ window: ['Sat-22:00', 'Mon-5:00'] }, ['03-07T22:00']],
    [
      { cron: '@hourly', window: ['22:30', '23:30'] },
      ['03-02T22:30', '03-02T23:00', '03-03T22:30'],
    ],
  ])('of %j comes at its time', async (schedule, times) => {
    const { clock, add, run } = await scriptedServer();
    const task = await add({ schedule, properties: { instant: true } });
    const expected = times.map((time) => `2026-${time}:00Z`);
    expect(await task.item()).toMatchObject({ status: 'NEW', next_activations: expected });
    for (const [index, time] of expected.entries()) {
      await task.reaches({ next_activation: time });
      clock.set(time);
      expect((await run(task, index + 1)).at).toBe(time);
    }
  });

  it.each([
    [{}, null],
    [{ start_date: '0001-01-01T00:00:00.000Z' }, null],
    [{ start_date: '2020-01-01T00:00:00Z' }, null],
    [{ interval: '1d' }, '2026-03-03T10:00:00Z'],
  ])('of %j comes at once', async (schedule, next) => {
    const { add } = await scriptedServer();
    const task = await add({ schedule, properties: { instant: true } });
    await task.reaches({ status: 'DONE', next_activation: next });
  });
});

describe('missed slots', () => {
  it.each([{ cron: '*/10 * * * * *' }, { cron: '@every 10s' }])(
    'of %j become one run after a long one, and the schedule holds',
    async (schedule) => {
      const { clock, add, run } = await scriptedServer();
      const task = await add({ schedule });
      clock.advance(10 * SECOND);
      const long = await run(task, 1);
      clock.advance(35 * SECOND);
      expect(await task.history()).toHaveLength(1);
      long.succeed();
      const catchUp = await run(task, 2);
      catchUp.succeed();
      expect(catchUp.at).toBe('2026-03-02T10:00:45Z');
      await task.reaches({ success_count: 2, next_activation: '2026-03-02T10:00:50Z' });
    },
  );

  it('become one run after downtime', async () => {
    const { server, clock, add } = await scriptedServer();
    const task = await add({ schedule: { cron: '@daily' }, properties: { instant: true } });
    await server.stop();
    clock.advance(5 * DAY);
    await server.start();
    await task.reaches({ success_count: 1, next_activation: '2026-03-08T00:00:00Z' });
  });

  it('do not restart a task that was stopped', async () => {
    const { clock, add, run } = await scriptedServer();
    const task = await add({ schedule: { interval: '1h' } });
    await run(task, 1);
    clock.advance(2.5 * HOUR);
    await task.put('stop');
    await task.reaches({ status: 'STOPPED', next_activation: '2026-03-02T13:00:00Z' });
  });
});

describe('a window', () => {
  const window = ['9:00', '12:00'];

  it('interrupts a run at its end, which continues in the next without spending a retry', async () => {
    const { server, clock, add, run } = await scriptedServer();
    const task = await add({ schedule: { window } });
    await (await run(task, 1)).checkpoints.put('range', 1);
    clock.set('2026-03-02T12:00:00Z');
    await task.reaches({ status: 'WAITING', retry: 0, next_activation: '2026-03-03T09:00:00Z' });
    await server.restart();
    clock.set('2026-03-03T09:00:00Z');
    const second = await run(task, 2);
    expect([second.trigger, await second.checkpoints.get('range')]).toEqual(['window', 1]);
    second.succeed();
    await task.reaches({ status: 'DONE', error_count: 0, next_activation: null });
  });

  it('holds back a retry, and a slot whose opening passed during downtime', async () => {
    const { clock, add, run } = await scriptedServer();
    const task = await add({ schedule: { window, num_retries: 1, retry_wait: '3h' } });
    (await run(task, 1)).fail();
    await task.reaches({ retry: 1, next_activation: '2026-03-03T09:00:00Z' });
    clock.set('2026-03-03T15:00:00Z');
    expect(await task.item()).toMatchObject({ retry: 1, next_activation: '2026-03-04T09:00:00Z' });
  });

  it('is ignored by a start of a scheduled task, but not of a finished one', async () => {
    const { clock, add, run } = await scriptedServer();
    const once = await add({ type: 'repair', schedule: { window }, properties: { instant: true } });
    await once.reaches({ status: 'DONE' });
    const weekly = await add({ schedule: { window, cron: '@weekly' } });
    clock.set('2026-03-02T13:00:00Z');
    await Promise.all([once.put('start'), weekly.put('start')]);
    expect(await once.item()).toMatchObject({
      success_count: 1,
      next_activation: '2026-03-03T09:00:00Z',
    });
    const started = await run(weekly, 1);
    clock.set('2026-03-03T13:00:00Z');
    expect([(await weekly.item()).status, started.signal.aborted]).toEqual(['RUNNING', false]);
  });
});

it('shows in a dry run that a one-off task would wait for its window', async () => {
  const { server } = await scriptedServer();
  const starts = async (window: string[]) =>
    (await server.ok('GET', '/cluster/prod/tasks/restore/target', { schedule: { window } })).json
      .next_activations;
  expect(await starts(['22:00', '23:00'])).toEqual(['2026-03-02T22:00:00Z']);
  expect(await starts(['9:00', '23:00'])).toBeUndefined();
});

describe('an update', () => {
  it('starts nothing, and moves the next run only if the slots change', async () => {
    const { clock, add, runsOf } = await scriptedServer();
    const task = await add({ schedule: { cron: '@every 12h' } });
    clock.advance(HOUR);
    await task.update((body) => (body.labels = { team: 'db' }));
    expect(await task.item()).toMatchObject({
      next_activation: '2026-03-02T22:00:00Z',
      labels: { team: 'db' },
    });
    await task.update(
      (body) => (body.schedule = { interval: '1d', start_date: '2020-01-01T03:00:00Z' }),
    );
    expect((await task.item()).next_activation).toBe('2026-03-03T03:00:00Z');
    await task.put('stop?disable=true');
    clock.advance(3 * DAY);
    await task.update((body) => (body.enabled = true));
    expect((await task.item()).next_activation).toBe('2026-03-06T03:00:00Z');
    expect(runsOf(task)).toEqual([]);
  });

  it('without a start date keeps the run that a one-off task is waiting for', async () => {
    const { server, add } = await scriptedServer();
    const task = await add({ schedule: { window: ['22:00', '23:00'] } });
    await server.ok('PUT', task.path, { enabled: true, schedule: { window: ['20:00', '23:00'] } });
    expect((await task.item()).next_activation).toBe('2026-03-02T20:00:00Z');
  });

  it('warns when it takes away the only run of a task', async () => {
    const { server, add } = await scriptedServer();
    const task = await add({ schedule: { start_date: '2026-03-02T18:00:00Z' } });
    expect((await server.ok('PUT', task.path, { enabled: true })).warnings).toEqual([
      expect.stringContaining('has no start time left'),
    ]);
  });

  it('leaves a run its old properties, and gives the retry the new ones', async () => {
    const { clock, add, run } = await scriptedServer();
    const task = await add({ schedule: { num_retries: 1 }, properties: { rate: 1 } });
    const first = await run(task, 1);
    await task.update((body) => (body.properties.rate = 2));
    first.fail();
    await task.reaches({ retry: 1 });
    clock.advance(HOUR);
    expect([first.properties, (await run(task, 2)).properties]).toEqual([{ rate: 1 }, { rate: 2 }]);
  });

  it('needs the cluster only if it changes the work', async () => {
    const { server, add, faults } = await scriptedServer();
    const task = await add({ schedule: { cron: '@daily' } });
    faults.clusterDown = true;
    await task.update((body) => Object.assign(body, { name: 'renamed', enabled: false }));
    expect((await server.request('PUT', task.path, { properties: { rate: 2 } })).status).toBe(500);
  });
});

it('reports a stored schedule that cannot be worked out, and runs the others', async () => {
  const { server, clock, clusterId, add, run } = await scriptedServer();
  const schedule = { cron: '@hourly', window: ['9:00', '12:00'] };
  const [broken, sound] = [await add({ schedule, name: 'broken' }), await add({ schedule })];
  await server.stop();
  const store = new SqliteStore(join(server.dataDir, 'state.db'), clock);
  const tasks = defineCollection<any>('tasks');
  const record = await store.get(tasks, clusterId, broken.id);
  await store.put(tasks, clusterId, broken.id, {
    ...record,
    schedule: { ...record.schedule, timeZone: 'Gone/Zone' },
  });
  await store.close();

  await server.start();
  clock.advance(HOUR);
  await run(sound, 1);
  expect((await broken.item()).next_activation).toBeNull();
  expect(server.logs.filter(({ level }) => level === 'error')).toMatchObject([
    { task: 'backup/broken', msg: expect.stringContaining('unknown time zone "Gone/Zone"') },
  ]);
});
