import { join } from 'node:path';
import { Registry } from 'prom-client';
import { expect, it, onTestFinished } from 'vitest';
import { createDispatcher } from '../../../agent/api/dispatcher.ts';
import { EpochFence } from '../../../agent/api/epoch-fence.ts';
import { createHttpsApi } from '../../../agent/api/https-api.ts';
import { agentConfig } from '../../../agent/config.ts';
import { handleJob } from '../../../agent/jobs/handler.ts';
import { JobTable } from '../../../agent/jobs/job-table.ts';
import { conflict } from '../../../common/errors.ts';
import { listen } from '../../../common/network/listen.ts';
import { loadTlsOptions } from '../../../common/network/tls.ts';
import { releaseHolds, sweepNode, withdrawBackup } from '../../../openapi/node-api/backup.ts';
import { defineJob, nothing } from '../../../openapi/node-api/operation.ts';
import { validateNodeTree } from '../../../openapi/node-api/validate.ts';
import { AgentClient } from '../../../server/cluster/agent-client.ts';
import { agentClientConfig, AgentConnections } from '../../../server/cluster/agent-transport.ts';
import { silentLog } from '../../support/in-process-agent.ts';
import { eventually, temporaryDirectory } from '../../support/test-server.ts';

const shape = { summary: '', request: nothing, progress: nothing, result: nothing };
const upload = defineJob({ ...shape, name: 'upload' });
const purge = defineJob({ ...shape, name: 'purge', deletes: true });
const REFUSED = 'the agent refuses a server that has lost the lead';

/** An agent's real API, with jobs that end when the test says so. */
async function startAgentApi(dataDir = temporaryDirectory()) {
  const started: any[] = [];
  const handlers = [upload, purge].map((job) =>
    handleJob(
      job,
      (_request, { signal }) =>
        new Promise<object>((finish) => started.push({ signal, finish: () => finish({}) })),
    ),
  );
  const jobs = new JobTable(silentLog);
  const api = createHttpsApi({
    dispatch: createDispatcher(handlers, jobs),
    fence: new EpochFence(dataDir, jobs, silentLog),
    authToken: 'token',
    tls: await loadTlsOptions(agentConfig.parse({ data_dir: join(dataDir, 'tls') }), silentLog),
    metrics: new Registry(),
    log: silentLog,
  });
  onTestFinished(() => api.close());
  const address = await listen(api, 'https', { host: '127.0.0.1', port: 0 });

  /** Without an epoch, a lone server. */
  function serverAt(epoch?: number, more: object = {}) {
    const mandate: any = epoch && { stateId: 'shared', epoch, assertHeld() {}, ...more };
    const connections = new AgentConnections(agentClientConfig.parse({}), mandate);
    onTestFinished(() => connections.close());
    return new AgentClient('node', connections.transport({ ...address, authToken: 'token' }));
  }
  const job = (number: number) =>
    eventually(() => (expect(started).toHaveLength(number), started[number - 1]));
  return { dataDir, started, job, serverAt };
}

it('refuses an older epoch, also after a restart, but not another installation', async () => {
  const first = await startAgentApi();
  await first.serverAt(7).cancelJobs('none');
  for (const { serverAt, started } of [first, await startAgentApi(first.dataDir)]) {
    await expect(serverAt(6).runJob(upload, 'late', {})).rejects.toThrow(REFUSED);
    await expect(serverAt(6).cancelJobs('none')).rejects.toThrow('epoch is 6, the latest is 7');
    expect(started).toEqual([]);
    await serverAt(1, { stateId: 'other' }).cancelJobs('none');
    await serverAt().cancelJobs('none');
  }
});

it("ends an older epoch's deletions before it serves the new one, which takes up the other jobs", async () => {
  const { serverAt, job, started } = await startAgentApi();
  const oldUpload = expect(serverAt(1).runJob(upload, 'upload', {})).rejects.toThrow(REFUSED);
  const uploading = await job(1);
  const oldPurge = serverAt(1)
    .runJob(purge, 'purge', {})
    .catch(() => undefined);
  const deleting = await job(2);

  const next = serverAt(2).runJob(upload, 'next', {});
  await oldUpload;
  expect([uploading.signal.aborted, deleting.signal.aborted]).toEqual([false, true]);
  expect(started).toHaveLength(2);
  deleting.finish();
  (await job(3)).finish();
  uploading.finish();
  await Promise.all([next, oldPurge, serverAt(2).runJob(upload, 'upload', {})]);
  expect(started).toHaveLength(3);
  for (const { deletes } of [withdrawBackup, sweepNode, releaseHolds, validateNodeTree])
    expect(deletes).toBe(true);
});

it('starts no job for a server that lost the lead while it waited for its turn', async () => {
  const { serverAt, job, started } = await startAgentApi();
  void serverAt(1)
    .runJob(upload, 'same', {})
    .catch(() => undefined);
  const inTheWay = await job(1);
  const waiting = expect(serverAt(1).runJob(purge, 'same', {})).rejects.toThrow(REFUSED);
  await eventually(() => expect(inTheWay.signal.aborted).toBe(true));
  await serverAt(2).cancelJobs('none');
  inTheWay.finish();
  await waiting;
  expect(started).toHaveLength(1);
});

it('hears nothing from a server whose lease has run out', async () => {
  const { serverAt, started } = await startAgentApi();
  const lapsed = serverAt(1, {
    assertHeld() {
      throw conflict('no longer leads');
    },
  });
  await expect(lapsed.runJob(upload, 'late', {})).rejects.toThrow('no longer leads');
  expect(started).toEqual([]);
});
