import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { createDispatcher } from '../../agent/api/dispatcher.ts';
import { handleJob } from '../../agent/jobs/handler.ts';
import { JobTable } from '../../agent/jobs/job-table.ts';
import { notFound, unavailable } from '../../common/errors.ts';
import { defineJob } from '../../openapi/node-api/operation.ts';
import { AgentClient } from '../../server/cluster/agent-client.ts';
import { silentLog } from '../support/in-process-agent.ts';

const count = defineJob({
  name: 'count',
  summary: '',
  request: z.object({ to: z.int() }),
  progress: z.int(),
  result: z.int(),
});

/** An agent whose jobs end when the test says so, behind a link that the test can disturb. */
function setUp() {
  const runs = [];
  const handler = handleJob(count, (request, { signal, trackProgress }) => {
    trackProgress(() => request.to - 1);
    return new Promise<number>((finish, fail) => runs.push({ finish, fail, signal }));
  });
  const boot = () => createDispatcher([handler], new JobTable(silentLog));
  const link = { dispatch: boot(), sendTwice: false, cut: false };
  const client = new AgentClient('10.0.0.1', async (path, body, { signal }) => {
    signal?.throwIfAborted();
    const send = () => link.dispatch(path, body, { signal, log: silentLog });
    if (link.sendTwice) await send();
    const reply = await send();
    if (link.cut) throw unavailable('the link is cut');
    return reply;
  });
  const started = (times: number) => vi.waitUntil(() => runs[times - 1], { timeout: 30_000 });
  return { runs, link, client, started, restart: () => (link.dispatch = boot()) };
}

test('a request that is sent again starts nothing twice', async () => {
  const { runs, link, client, started } = setUp();
  link.sendTwice = true;
  const onProgress = vi.fn();
  const result = client.runJob(count, 'task/1', { to: 3 }, { onProgress });
  (await started(1)).finish(3);
  expect(await result).toBe(3);
  expect(onProgress).toHaveBeenLastCalledWith(2);
  expect(runs).toHaveLength(1);
});

test('a job that succeeded while nobody watched is taken up, and one that failed is run again', async () => {
  const { runs, link, client, started } = setUp();
  link.cut = true;
  await expect(client.runJob(count, 'good', { to: 1 })).rejects.toThrow('link is cut');
  await expect(client.runJob(count, 'bad', { to: 2 })).rejects.toThrow('link is cut');
  runs[0].finish(1);
  runs[1].fail(new Error('disk'));
  link.cut = false;

  expect(await client.runJob(count, 'good', { to: 1 })).toBe(1);
  const again = client.runJob(count, 'bad', { to: 2 });
  (await started(3)).finish(2);
  expect(await again).toBe(2);
});

test('other work under the same ID waits until the old job has ended', async () => {
  const { runs, link, client, started } = setUp();
  link.cut = true;
  await expect(client.runJob(count, 'id', { to: 1 })).rejects.toThrow('link is cut');
  link.cut = false;
  const result = client.runJob(count, 'id', { to: 2 });
  await vi.waitUntil(() => runs[0].signal.aborted);
  expect(runs).toHaveLength(1);
  runs[0].finish(1);
  (await started(2)).finish(2);
  expect(await result).toBe(2);
});

test('a job that the agent no longer knows is not a success', async () => {
  const { client, started, restart } = setUp();
  const result = client.runJob(count, 'id', { to: 1 });
  await started(1);
  restart();
  await expect(result).rejects.toThrow('10.0.0.1: the agent restarted during count');
});

test('an abort reaches the job, and is reported only once the job has ended', async () => {
  const { client, started } = setUp();
  const stop = new AbortController();
  const settled = vi.fn();
  const result = client.runJob(count, 'id', { to: 1 }, { signal: stop.signal }).catch(settled);
  const run = await started(1);
  stop.abort('stopped');
  await vi.waitUntil(() => run.signal.aborted, { timeout: 30_000 });
  expect(settled).not.toHaveBeenCalled();
  run.fail(run.signal.reason);
  await result;
  expect(settled).toHaveBeenCalledWith('stopped');
});

test('a failure keeps its kind and names the node', async () => {
  const { client, started } = setUp();
  const result = client.runJob(count, 'id', { to: 1 });
  (await started(1)).fail(notFound('no such table'));
  await expect(result).rejects.toMatchObject({
    kind: 'not_found',
    message: '10.0.0.1: no such table',
  });
});
