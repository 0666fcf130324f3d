import { once } from 'node:events';
import { createServer } from 'node:tls';
import { expect, it, onTestFinished } from 'vitest';
import { keyFingerprint } from '../../common/network/tls.ts';
import { runSctool } from '../cli/support/run-sctool.ts';
import { useDeployment } from '../support/deployment.ts';
import { eventually, temporaryDirectory, TestServer } from '../support/test-server.ts';
import { install, issue, presentedName, saved, type Pair } from './certificates.ts';

const deployment = useDeployment({ nodes: 2, register: false });

function agentAt(index: number) {
  const { hostname, port } = new URL(deployment.agents[index]!.origin);
  return { host: hostname, port: Number(port) };
}

function clusterBody(fields: object = {}) {
  return {
    name: 'c',
    ...agentAt(0),
    auth_token: deployment.authToken,
    without_repair: true,
    ...fields,
  };
}

async function serverWithCluster(agent_client: object = {}, fields: object = {}) {
  const server = await new TestServer({
    agent_client,
    healthcheck: { max_timeout: '30s' },
  }).start();
  await server.ok('POST', '/clusters', clusterBody(fields));
  return server;
}

/** What is wrong with each node's agent; empty if nothing is. */
async function causes(server: TestServer) {
  return (await server.get('/cluster/c/status')).map((node: any) => node.rest_cause ?? '');
}

async function restartWith(index: number, pair: Pair) {
  const directory = temporaryDirectory();
  await deployment.agents[index]!.configure(install(directory, pair));
  await deployment.agents[index]!.restart();
  return directory;
}

it('pins agents at first contact, except those of the Operator, and accepts a changed key on command', async () => {
  const operatorLabels = { labels: { 'scylla-operator.scylladb.com/owner-uid': 'u' } };
  const pinning = await serverWithCluster();
  const operated = await serverWithCluster({}, operatorLabels);
  const unpinned = await serverWithCluster({ pin_certificates: false });
  const strict = await serverWithCluster({ pin_certificates: true }, operatorLabels);

  await deployment.agents[1]!.restart();
  await pinning.restart();
  expect(await causes(pinning)).toEqual(['', '']);

  const pair = await issue('changed');
  const fingerprint = keyFingerprint(pair.cert);
  await restartWith(1, pair);
  expect(deployment.agents[1]!.log(5)).toContain(fingerprint);
  const command = `cluster trust -c c --fingerprint ${fingerprint}`;
  const refused = ['', expect.stringContaining(`"sctool ${command}"`)];
  expect(await causes(pinning)).toEqual(refused);
  expect(await causes(strict)).toEqual(refused);
  expect(await causes(operated)).toEqual(['', '']);
  expect(await causes(unpinned)).toEqual(['', '']);
  expect((await unpinned.request('POST', '/cluster/c/trust', {})).status).toBe(409);

  await pinning.ok('PUT', '/cluster/c', clusterBody({ labels: { any: 'edit' } }));
  const { apiUrl } = pinning;
  const wrong = await runSctool(`cluster trust -c c --fingerprint sha256:${'0'.repeat(64)}`, {
    apiUrl,
  });
  expect([wrong.exit, wrong.stderr]).toEqual([
    1,
    expect.stringContaining('1 agent cannot be used'),
  ]);
  expect(await causes(pinning)).toEqual(refused);

  const right = await runSctool(command, { apiUrl });
  expect([right.exit, right.stdout]).toEqual([
    0,
    expect.stringContaining(`${fingerprint} | replaced`),
  ]);
  expect(await causes(pinning)).toEqual(['', '']);
});

it("sends not one byte to another program at the cluster's host", async () => {
  const server = await serverWithCluster();
  await deployment.agents[0]!.stop();
  const sessions: Promise<string>[] = [];
  const stranger = createServer(await issue('stranger'), (socket) => {
    let received = '';
    socket.on('data', (data) => (received += String(data))).on('error', () => undefined);
    sessions.push(new Promise((resolve) => socket.on('close', () => resolve(received))));
  });
  onTestFinished(() => void stranger.close());
  await once(stranger.listen(agentAt(0)), 'listening');

  expect(await causes(server)).toEqual([expect.stringContaining('not the pinned one'), '']);
  await new Promise((resolve) => stranger.close(resolve));
  expect((await Promise.all(sessions)).join('')).toBe('');
});

it('checks agents against a CA, and an agent takes up a renewed certificate as it runs', async () => {
  const ca = await issue('ca');
  const ca_file = saved(temporaryDirectory(), 'ca.pem', ca.cert);
  const server = await new TestServer({
    agent_client: { ca_file },
    healthcheck: { max_timeout: '30s' },
  }).start();
  const [, directory] = await Promise.all([
    issue('first', ca, agentAt(0).host).then((pair) => restartWith(0, pair)),
    issue('for another node', ca, agentAt(0).host).then((pair) => restartWith(1, pair)),
  ]);
  const refusalAfter = async (name: string, signer?: Pair) => {
    install(directory, await issue(name, signer, agentAt(1).host));
    await eventually(async () => expect(await presentedName(agentAt(1))).toBe(name));
    return (await server.request('POST', '/clusters', clusterBody())).json?.message;
  };

  expect((await server.request('POST', '/clusters', clusterBody())).text).toContain('ALTNAME');
  expect(await refusalAfter('unsigned')).toContain('SELF_SIGNED');
  expect(await refusalAfter('renewed', ca)).toBeUndefined();
  expect(await causes(server)).toEqual(['', '']);
});
