import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../common/time/duration.ts';
import { scriptedServer } from '../scripted-server.ts';

// The clock starts on Monday, 2 March 2026, at 10:00 UTC.

const at = (time: string) => `2026-03-${time}:00Z`;
const timeline = (from: string, to: string) =>
  `/cluster/prod/timeline?from=${at(from)}&to=${at(to)}`;

test('lists the runs that overlap a period, the starts to come and the windows', async () => {
  const { server, clock, add, run } = await scriptedServer();
  const schedule = { cron: '0 9 * * *', window: ['22:00', '06:00'] };
  const task = await add({ name: 'nightly', schedule });
  await add({ name: 'disabled', enabled: false, schedule });
  clock.set(at('03T22:00'));
  const first = await run(task, 1);
  clock.advance(3 * HOUR);
  first.fail(new Error('the bucket is gone'));
  await task.reaches({ status: 'ERROR' });

  expect((await server.get(timeline('04T00:00', '06T00:00'))).tasks).toMatchObject([
    {
      name: 'nightly',
      runs: [{ status: 'ERROR', start_time: at('03T22:00'), end_time: at('04T01:00') }],
      activations: [at('04T22:00'), at('05T22:00')],
      windows: [
        { opens: at('04T00:00'), closes: at('04T06:00') },
        { opens: at('04T22:00'), closes: at('05T06:00') },
        { opens: at('05T22:00'), closes: at('06T00:00') },
      ],
      truncated: false,
    },
  ]);
  expect((await server.get(timeline('20T12:00', '22T12:00'))).tasks).toMatchObject([
    { runs: [], activations: [at('20T22:00'), at('21T22:00')] },
  ]);
  expect((await server.get(timeline('01T00:00', '03T00:00'))).tasks).toEqual([]);
});

test('keeps the rhythm of an interval in a later period, and has no starts while suspended', async () => {
  const { server, add } = await scriptedServer();
  await add({ schedule: { interval: '3d', start_date: at('03T05:00') } });
  expect((await server.get(timeline('10T00:00', '16T00:00'))).tasks).toMatchObject([
    { activations: [at('12T05:00'), at('15T05:00')], windows: null },
  ]);
  await server.ok('PUT', '/cluster/prod/suspended', true);
  expect((await server.get(timeline('10T00:00', '16T00:00'))).tasks).toEqual([]);
});

test('reads as far back as it must, and says when a task runs too often to list', async () => {
  const { server, clock, add } = await scriptedServer();
  const task = await add({ schedule: { cron: '* * * * *' }, properties: { instant: true } });
  for (let runs = 1; runs <= 20; runs++) {
    clock.advance(MINUTE);
    await task.reaches({ success_count: runs });
  }
  const [early] = (await server.get(timeline('02T10:00', '02T10:03'))).tasks;
  expect(early.runs.map((run) => run.start_time)).toEqual([at('02T10:02'), at('02T10:01')]);
  expect(early.truncated).toBe(false);

  const { from, to, now, tasks } = await server.get('/cluster/prod/timeline');
  expect([from, to].map((time) => Date.parse(time) - Date.parse(now))).toEqual([-7 * DAY, 7 * DAY]);
  expect(tasks[0].activations).toHaveLength(200);
  expect(tasks[0].truncated).toBe(true);
});

test('refuses a period that is backwards or too long', async () => {
  const { server } = await scriptedServer();
  for (const to of ['2026-03-01T00:00:00Z', '2026-05-01T00:00:00Z']) {
    const reply = await server.request(
      'GET',
      `/cluster/prod/timeline?from=${at('02T00:00')}&to=${to}`,
    );
    expect([reply.status, reply.json.message]).toEqual([400, expect.stringContaining('31 days')]);
  }
});
