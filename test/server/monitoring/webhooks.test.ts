import { createHmac, randomUUID } from 'node:crypto';
import { expect, it } from 'vitest';
import { invalid } from '../../../common/errors.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../../common/time/duration.ts';
import { serverConfig } from '../../../server/config.ts';
import { deadlineEvents } from '../../../server/monitoring/webhooks/deadline-events.ts';
import { eventually } from '../../support/test-server.ts';
import { startReceiver } from '../../support/webhook-receiver.ts';
import { scriptedServer } from '../scripted-server.ts';

async function serverWith(...webhooks: { path?: string; [key: string]: unknown }[]) {
  const receiver = await startReceiver();
  const scripted = await scriptedServer();
  const { server } = scripted;
  // The server now asks the cluster for its repair deadlines, and the receiver refuses that.
  const cluster = { id: randomUUID(), name: 'prod', host: '127.0.0.1', port: receiver.port };
  await server.ok('DELETE', '/cluster/prod');
  await server.ok('POST', '/clusters/import', { cluster });
  await server.ok('PUT', '/cluster/prod/suspended', false);
  server.config = {
    prometheus: '127.0.0.1:0',
    webhooks: webhooks.map(({ path, ...rest }) => ({
      name: 'ops',
      url: receiver.url(path),
      ...rest,
    })),
  };
  await server.restart();

  const logged = (pattern: RegExp, count: number) =>
    eventually(() =>
      expect(server.logs.filter(({ msg }) => pattern.test(msg))).toHaveLength(count),
    );
  async function failOnce(name: string, cause = 'no such bucket') {
    const task = await scripted.add({ name, type: 'repair' });
    (await scripted.run(task, 1)).fail(invalid(cause));
    await task.reaches({ status: 'ERROR' });
    return task;
  }
  return { ...scripted, clusterId: cluster.id, receiver, logged, failOnce };
}

it('sends one signed message for a final failure, none for its retries, and one for the recovery', async () => {
  const { server, clusterId, clock, receiver, add, run, logged } = await serverWith({
    secret: 'sesame',
  });
  const task = await add({ name: 'nightly', schedule: { num_retries: 2, retry_wait: '1m' } });
  for (const number of [1, 2, 3]) {
    clock.advance(2 * MINUTE);
    (await run(task, number)).fail();
    await task.reaches({ error_count: number });
  }
  const [{ json, headers, body }] = (await receiver.gets(['task_failed'])) as any;
  expect(json).toEqual({
    id: headers['drydock-event-id'],
    type: 'task_failed',
    time: '2026-03-02T10:06:00Z',
    cluster: { id: clusterId, name: 'prod' },
    task: { id: task.id, type: 'backup', name: 'nightly' },
    run_id: (await task.history())[0].id,
    cause: 'the disk is full',
    message: 'backup/nightly failed with no retry left: the disk is full',
  });
  expect(Number(headers['drydock-timestamp'])).toBe(clock.now() / SECOND);
  const digest = createHmac('sha256', 'sesame').update(`${headers['drydock-timestamp']}.${body}`);
  expect(headers['drydock-signature']).toBe(`sha256=${digest.digest('hex')}`);

  await logged(/message delivered/, 1);
  await server.restart();
  await task.put('start');
  (await run(task, 4)).succeed();
  await receiver.gets(['task_failed', 'task_recovered']);

  // A success with a retry before it is no news, as the last failure shows by coming next.
  await task.put('start');
  (await run(task, 5)).fail();
  await task.reaches({ error_count: 4 });
  clock.advance(2 * MINUTE);
  (await run(task, 6)).succeed();
  await task.reaches({ success_count: 2 });
  await task.put('start');
  (await run(task, 7)).fail(invalid('no such bucket'));
  await receiver.gets(['task_failed', 'task_recovered', 'task_failed']);
});

it('says once that a backup is overdue, and then that it has recovered', async () => {
  const { server, clock, receiver, add, run, logged, failOnce } = await serverWith({});
  const task = await add({ name: 'nightly', schedule: { cron: '0 12 * * *', timezone: 'UTC' } });
  clock.set('2026-03-02T12:00:00Z');
  (await run(task, 1)).succeed();
  await task.reaches({ status: 'DONE' });
  clock.set('2026-03-03T12:00:00Z');
  await run(task, 2);

  clock.set('2026-03-03T23:59:00Z');
  await failOnce('marker');
  await receiver.gets(['task_failed']);
  clock.advance(MINUTE);
  const [, overdue] = await receiver.gets(['task_failed', 'backup_overdue']);
  expect(overdue!.json).toMatchObject({
    time: '2026-03-04T00:00:00Z',
    last_backup: '2026-03-02T12:00:00Z',
    message:
      'backup/nightly is overdue: its last complete backup is 1d12h old; see "sctool info backup/nightly -c prod"',
  });
  expect(overdue!.headers).not.toHaveProperty('drydock-signature');

  await logged(/message delivered/, 2);
  clock.advance(HOUR);
  await server.restart();
  (await run(task, 3)).succeed();
  await receiver.gets(['task_failed', 'backup_overdue', 'task_recovered']);
});

it('keeps messages in order through an outage and a crash, and holds up no other webhook', async () => {
  const path = '/hooks/T0PSECRET';
  const { server, clock, receiver, crash, run, logged, failOnce } = await serverWith(
    { path },
    { name: 'other' },
  );
  receiver.statuses[path] = 503;
  const task = await failOnce('nightly');
  await logged(/HTTP 503; trying again in 10s/, 1);
  await task.put('start');
  (await run(task, 2)).succeed();
  await receiver.gets(['task_failed', 'task_recovered']);
  clock.advance(10 * SECOND);
  await logged(/HTTP 503; trying again in 20s/, 1);
  const metrics = (await server.monitoring()).text;
  expect(metrics).toContain('scylla_manager_webhook_waiting_seconds{webhook="ops"} 10');

  await crash();
  delete receiver.statuses[path];
  await server.start();
  const [failure] = await receiver.gets(['task_failed', 'task_recovered'], path);
  const refused = receiver.attempts.filter(({ status }) => status === 503);
  expect(refused.map(({ body }) => body)).toEqual([failure!.body, failure!.body]);
  expect(JSON.stringify(server.logs) + metrics).not.toContain('T0PSECRET');
});

it('gives up a message that is rejected, or refused for three days, and goes on', async () => {
  const { clock, receiver, logged, failOnce } = await serverWith({});
  receiver.statuses['/'] = 400;
  await failOnce('first');
  await logged(/gave up .*repair\/first.*HTTP 400/, 1);

  receiver.statuses['/'] = 404;
  await failOnce('second');
  await logged(/HTTP 404; trying again/, 1);
  clock.advance(3 * DAY);
  await logged(/gave up .*repair\/second.*HTTP 404/, 1);

  delete receiver.statuses['/'];
  await failOnce('third');
  expect((await receiver.gets(['task_failed']))[0]!.json.task.name).toBe('third');
});

it("writes Slack's format with users' text escaped, and only the chosen events", async () => {
  const { receiver, run, failOnce } = await serverWith({
    format: 'slack',
    events: ['task_failed'],
  });
  const task = await failOnce('nightly', '<!channel> & co');
  await task.put('start');
  (await run(task, 2)).succeed();
  await task.reaches({ status: 'DONE' });
  await failOnce('weekly');
  await eventually(() =>
    expect(receiver.taken('/').map(({ json }) => json)).toEqual([
      {
        text: ':red_circle: *prod*: repair/nightly failed with no retry left: &lt;!channel&gt; &amp; co',
      },
      { text: ':red_circle: *prod*: repair/weekly failed with no retry left: no such bucket' },
    ]),
  );
});

it('names each table once on the way to its deadline, in at most a message an hour', () => {
  let said = {};
  const read = (minute: number, states: Record<string, string>) => {
    const tables: any = Object.entries(states).map(([table, state]) => ({
      keyspace: 'k',
      table,
      state,
    }));
    const result = deadlineEvents('id', tables, said, DAY + minute * MINUTE);
    said = result.said;
    return result.events.map(
      (event) => `${event.type} ${event.tables!.map(({ table }) => table).join()}`,
    );
  };
  expect(read(0, { a: 'near', b: 'near', c: 'ok' })).toEqual(['repair_deadline_near a,b']);
  expect(read(10, { a: 'near', b: 'near', c: 'near' })).toEqual([]);
  expect(read(20, { a: 'unknown', b: 'unknown', c: 'unknown' })).toEqual([]);
  expect(read(60, { a: 'overdue', b: 'near', c: 'near' })).toEqual([
    'repair_deadline_near c',
    'repair_deadline_passed a',
  ]);
  expect(read(200, { a: 'overdue', b: 'ok', c: 'near' })).toEqual([]);
  expect(read(300, { a: 'overdue', b: 'near', c: 'near' })).toEqual(['repair_deadline_near b']);
});

it.each([
  [[{ name: 'a', url: 'ftp://127.0.0.1/T0PSECRET' }], /must be an http/],
  [[{ name: 'a', url: 'http://127.0.0.1/', events: ['task_fail'] }], /task_failed/],
  [['a', 'a'].map((name) => ({ name, url: 'http://127.0.0.1/' })), /name of its own/],
])('refuses the config %j', (webhooks, message) => {
  const text = serverConfig
    .safeParse({ webhooks })
    .error!.issues.map((issue) => issue.message)
    .join();
  expect(text).toMatch(message);
  expect(text).not.toContain('T0PSECRET');
});
