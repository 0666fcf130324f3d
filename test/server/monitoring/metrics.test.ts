import { expect, it } from 'vitest';
import { HOUR } from '../../../common/time/duration.ts';
import { eventually } from '../../support/test-server.ts';
import { scriptedServer } from '../scripted-server.ts';

it("counts a task's runs from zero, across restarts, until it is deleted", async () => {
  const { server, clock, clusterId, add, run } = await scriptedServer({
    config: { prometheus: '127.0.0.1:0' },
  });
  const task = await add({ schedule: { cron: '@hourly', num_retries: 1 } });
  async function scrape() {
    const lines = (await server.monitoring()).text
      .split('\n')
      .filter((line) => line.includes('_scheduler_') && line.includes(task.id));
    return Object.fromEntries(
      lines.map((line) => {
        expect(line).toMatch(new RegExp(`cluster="${clusterId}".*type="backup"`));
        return [
          /status="(\w+)"/.exec(line)?.[1] ?? /scheduler_(\w+)/.exec(line)![1],
          Number(line.split(' ')[1]),
        ];
      }),
    );
  }
  const zeros = {
    NEW: 0,
    RUNNING: 0,
    STOPPING: 0,
    STOPPED: 0,
    WAITING: 0,
    DONE: 0,
    ERROR: 0,
    ABORTED: 0,
    run_indicator: 0,
    failed_activations: 0,
  };
  expect(await scrape()).toEqual(zeros);

  for (const [index, succeeds] of [true, false, false].entries()) {
    clock.advance(HOUR);
    const current = await run(task, index + 1);
    expect(await scrape()).toMatchObject({ run_indicator: 1, failed_activations: 0 });
    if (succeeds) current.succeed();
    else current.fail();
    await eventually(async () => expect((await scrape()).run_indicator).toBe(0));
  }
  await server.restart();
  const last_success = Date.parse('2026-03-02T11:00:00Z') / 1000;
  expect(await scrape()).toEqual({
    ...zeros,
    DONE: 1,
    ERROR: 2,
    failed_activations: 1,
    last_success,
  });

  await server.ok('DELETE', task.path);
  await server.ok('PUT', '/cluster/prod/suspended', true);
  expect(await scrape()).toEqual({});
  const { text } = await server.monitoring();
  expect(text).toContain(`scylla_manager_scheduler_suspended{cluster="${clusterId}"} 1`);
  expect(text).toContain(`scylla_manager_cluster_name{cluster="${clusterId}",name="prod"} 0`);
});

it('gives health checks the configured cron at each start, and keeps only their last success', async () => {
  const { server, clock } = await scriptedServer();
  server.config = { healthcheck: { cql_ping_cron: '@every 1h' } };
  await server.restart();
  const cql = async () =>
    (await server.get('/cluster/prod/tasks')).find(({ name }: any) => name === 'cql');
  expect((await cql()).next_activation).toBe('2026-03-02T11:00:00Z');
  for (const count of [1, 2]) {
    clock.advance(HOUR);
    await eventually(async () => expect((await cql()).success_count).toBe(count));
  }
  const path = `/cluster/prod/task/healthcheck/${(await cql()).id}`;
  expect(await server.get(`${path}/history`)).toHaveLength(1);
  expect((await server.request('GET', `${path}/latest`)).status).toBe(400);
});
