import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { reserveAddresses } from '../../../sandbox/loopback.ts';
import { connectToPeer } from '../../../server/peers/peer-link.ts';
import { ServerKey } from '../../../server/store/server-key.ts';
import { install, issue, saved, type Pair } from '../../security/certificates.ts';
import {
  eventually,
  send,
  TaskHandle,
  temporaryDirectory,
  TestServer,
} from '../../support/test-server.ts';
import { sharedServers } from './shared-servers.ts';

it('serves the API on every server, and runs tasks on the leader alone', async () => {
  const { startPair, run } = sharedServers();
  const { leader, follower } = await startPair();
  await follower.addOfflineCluster('prod');
  const task = await follower.addTask('prod', { properties: { text: 'x'.repeat(300_000) } });
  expect((await run(1)).server).toBe(leader);
  await task.reaches({ status: 'RUNNING' });
  expect(await leader.get(task.path)).toEqual(await follower.get(task.path));
  expect(await follower.request('GET', '/cluster/absent')).toMatchObject({
    status: 404,
    json: { message: expect.stringContaining('cluster "absent" not found') },
  });
  expect((await follower.request('POST', '/clusters', '{')).status).toBe(400);
  expect((await follower.request('POST', '/clusters', ' '.repeat(17 * 2 ** 20))).status).toBe(413);
  await task.put('stop');
  await task.reaches({ status: 'STOPPED' });

  const [ofLeader, ofFollower] = [await leader.monitoring(), await follower.monitoring()];
  expect(ofLeader.text).toMatch(/^scylla_manager_server_leader 1$.*^scylla_manager_cluster_name/ms);
  expect(ofFollower.text).toMatch(/^scylla_manager_server_leader 0$/m);
  expect(ofFollower.text).not.toContain('scylla_manager_cluster_name');
  expect((await follower.monitoring('/v1/catalog/services')).json).toEqual({ scylla: ['prod'] });
  expect((await follower.monitoring('/api/v1/clusters')).status).toBe(404);
});

it('hands over on shutdown with tasks, checkpoints and suspensions, while requests wait', async () => {
  const { startPair, run } = sharedServers();
  const { leader, follower } = await startPair();
  await leader.addOfflineCluster('prod');
  await leader.addOfflineCluster('paused');
  await leader.ok('PUT', '/cluster/paused/suspended', true);
  const { path } = await leader.addTask('prod');
  await (await run(1)).checkpoints.put('range', 7);

  await leader.stop();
  const waiting = follower.get('/cluster/paused/suspended');
  const before = follower.clock.now();
  await follower.takeLead();
  expect(follower.clock.now() - before).toBeLessThan(15_000);
  expect(await waiting).toBe(true);
  const next = await run(2);
  expect([next.server, next.trigger]).toEqual([follower, 'restart']);
  expect(await next.checkpoints.get('range')).toBe(7);
  next.succeed();
  await new TaskHandle(follower, path).reaches({ status: 'DONE' });
});

it('makes a leader that wakes a follower, and has it read the state afresh if it leads again', async () => {
  const { startPair, run, runs } = sharedServers();
  const { leader: sleeper, follower: other } = await startPair();
  await sleeper.addOfflineCluster('prod');
  const task = await sleeper.addTask('prod');
  const stale = await run(1);

  await other.takeLead();
  (await run(2)).succeed();
  await new TaskHandle(other, task.path).reaches({ status: 'DONE' });
  await sleeper.passTimeUntil('following the leader');
  expect(stale.signal.aborted).toBe(true);
  await expect(stale.checkpoints.put('late', 1)).rejects.toThrow('no longer leads');
  await task.update((record) => (record.labels = { set: 'meanwhile' }));

  await other.stop();
  await sleeper.takeLead();
  expect(await task.item()).toMatchObject({ status: 'DONE', labels: { set: 'meanwhile' } });
  expect(runs).toHaveLength(2);
});

it('stops its runs and says why while the database is away, and goes on afterwards', async () => {
  const { add, run } = sharedServers();
  const server = await add().start();
  await server.addOfflineCluster('prod');
  await server.addTask('prod');
  const first = await run(1);

  server.link.cut = true;
  await server.passTimeUntil('cannot lead or follow');
  expect(first.signal.aborted).toBe(true);
  expect(await server.request('GET', '/clusters')).toMatchObject({
    status: 503,
    json: { message: 'no leader: the database does not answer' },
  });
  server.link.cut = false;
  await server.takeLead();
  expect((await run(2)).trigger).toBe('restart');
});

it('keeps following when only its own way to the database is cut', async () => {
  const { follower } = await sharedServers().startPair();
  await follower.look();
  follower.link.cut = true;
  await follower.passTimeUntil('cannot lead or follow');
  expect(await follower.get('/clusters')).toEqual([]);
});

it('asks for the same token, and audits the same caller, through a follower', async () => {
  const token = 'a-long-token-for-the-operator-on-call';
  const access = { tokens: [{ name: 'on-call', role: 'admin', token }] };
  const { follower } = await sharedServers({ access }).startPair();
  const url = `http://127.0.0.1:${follower.addresses.http.port}/api/v1`;
  const headers = { authorization: `Bearer ${token}` };
  expect((await send('POST', `${url}/clusters`, ' '.repeat(8 * 2 ** 20))).status).toBe(401);
  expect((await fetch(`${url}/cluster/absent`, { method: 'DELETE', headers })).status).toBe(404);
  expect(await (await fetch(`${url}/audit`, { headers })).json()).toMatchObject([
    { user: 'on-call', method: 'DELETE', address: '127.0.0.1' },
  ]);
});

it('knows a client by its certificate through a follower', async () => {
  const directory = temporaryDirectory();
  const ca = await issue('ca');
  const { follower } = await sharedServers({
    https: '127.0.0.1:0',
    tls_ca_file: saved(directory, 'ca.pem', ca.cert),
    ...install(directory, await issue('server', ca)),
    access: { certificates: [{ common_name: 'grafana', role: 'viewer' }] },
  }).startPair();
  const url = `https://127.0.0.1:${follower.addresses.https.port}/api/v1`;
  const ask = (client: Pair, path: string) =>
    send('GET', url + path, undefined, { ...client, ca: ca.cert, agent: false });
  const known = await issue('grafana', ca);
  expect((await ask(known, '/whoami')).json).toEqual({
    name: 'grafana',
    role: 'viewer',
    authenticated_by: 'certificate',
  });
  expect((await ask(known, '/audit')).status).toBe(403);
  expect((await ask(await issue('other', ca), '/whoami')).status).toBe(401);
  expect((await follower.request('GET', '/whoami')).status).toBe(401);
});

it("refuses another key file, at the start and on the leader's peer port", async () => {
  const { startPair, add, state } = sharedServers();
  const { leader } = await startPair();
  const stranger = add({ key_file: '' });
  const refused = expect(stranger.start()).rejects.toThrow(
    /secret\.key differs from that of the leader.*copy the leader's key_file/,
  );
  await eventually(() => expect(stranger.link.looks).toBe(2));
  leader.clock.advance(3000);
  await eventually(() => expect(state.lease.beat).toBe(1));
  await stranger.look();
  await refused;

  const otherKey = new ServerKey('other.key', 'k'.repeat(64));
  await expect(
    connectToPeer(state.lease.holder.address, otherKey, new AbortController().signal),
  ).rejects.toThrow();
});

it('starts with a new key once the lease of a dead leader with another has run out', async () => {
  const { add, state } = sharedServers();
  state.lease = { ...state.lease, holder: { name: 'dead', leaseMs: 2000, keyId: 'other' } };
  const server = add();
  await Promise.all([server.start(), server.takeLead()]);
  expect(await server.get('/clusters')).toEqual([]);
});

it('never leads after it has seen a later leader with another key', async () => {
  const { startPair, state } = sharedServers();
  const { follower } = await startPair();
  const epoch = state.lease.epoch + 1;
  state.lease = { ...state.lease, epoch, holder: { name: 'b', leaseMs: 2000, keyId: 'other' } };
  await follower.passTimeUntil('differs from that of the leader, b');
  state.lease = { ...state.lease, holder: undefined };
  await follower.look();
  await follower.look();
  expect(state.lease.epoch).toBe(epoch);
});

it('warns of a state file that the database would hide', async () => {
  const server = sharedServers().add();
  writeFileSync(join(server.dataDir, 'state.db'), '');
  await server.start();
  expect(server.logged('move-state --to database')).toHaveLength(1);
});

it('starts before its database does, and tells clients what it waits for', async ({
  onTestFinished,
}) => {
  const unused = await reserveAddresses(1);
  onTestFinished(() => unused.release());
  const server = await new TestServer({ database: { hosts: unused.addresses } }).start();
  expect((await send('GET', `http://127.0.0.1:${server.addresses.http.port}/ping`)).status).toBe(
    204,
  );
  const { status, json } = await server.request('GET', '/clusters');
  expect(status).toBe(503);
  expect(json.message).toMatch(/cannot connect to the state database.*remove database\.hosts/);
});
