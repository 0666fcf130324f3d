import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { systemClock } from '../../common/time/clock.ts';
import { programPath } from '../../sandbox/launcher/programs.ts';
import { ServerKey } from '../../server/store/server-key.ts';
import { SqliteStore } from '../../server/store/sqlite/sqlite-store.ts';
import { defineCollection } from '../../server/store/store.ts';
import { useDeployment } from '../support/deployment.ts';
import { TestServer } from '../support/test-server.ts';

const deployment = useDeployment({ nodes: 1, register: false });
const HASH_LABEL = 'scylla-operator.scylladb.com/managed-hash';

function clusterBody(fields: object = {}) {
  const { hostname: host, port } = new URL(deployment.agents[0]!.origin);
  const { authToken: auth_token } = deployment;
  return { name: 'c', host, port: Number(port), auth_token, without_repair: true, ...fields };
}

function everyFileIn(directory: string) {
  return readdirSync(directory)
    .map((name) => readFileSync(join(directory, name), 'latin1'))
    .join('');
}

it('keeps secrets out of the state, logs, errors, metrics and the audit log', async () => {
  const server = await new TestServer({ prometheus: '127.0.0.1:0' }).start();
  const secrets = {
    username: 'manager',
    PassWord: 'hush-cql',
    alternator_access_key_id: 'hush-id',
    alternator_secret_access_key: 'hush-alternator',
  };
  const replies = [
    await server.request(
      'POST',
      '/clusters',
      clusterBody({ ...secrets, auth_token: 'hush-wrong' }),
    ),
    await server.request('POST', '/clusters', clusterBody({ auth_token: 'hush\nbroken' })),
    await server.request('POST', '/clusters', clusterBody({ ...secrets, port: 'x' })),
    await server.request('POST', '/clusters', clusterBody(secrets)),
    await server.request('GET', '/cluster/c/status'),
    await server.request('GET', '/audit'),
    await server.monitoring(),
  ];
  expect(replies.map(({ status }) => status)).toEqual([500, 400, 400, 201, 200, 200, 200]);
  await server.restart();
  expect(await server.get('/clusters')).toMatchObject([
    { auth_token: deployment.authToken, password: 'set' },
  ]);
  await server.stop();

  const written = [everyFileIn(server.dataDir), JSON.stringify([server.logs, replies])];
  for (const text of [...written, deployment.agents[0]!.log(1000)]) {
    expect([text.includes('hush'), text.includes(deployment.authToken)]).toEqual([false, false]);
  }
  expect(statSync(join(server.dataDir, 'secret.key')).mode & 0o777).toBe(0o600);
});

it('opens a record that was written in clear, and leaves no trace of that', async () => {
  const server = new TestServer();
  const id = randomUUID();
  const store = new SqliteStore(join(server.dataDir, 'state.db'), systemClock);
  await store.put(defineCollection('clusters'), 'all', id, {
    id,
    name: 'c',
    labels: null,
    host: clusterBody().host,
    port: clusterBody().port,
    authToken: 'hush-token',
    secrets: { cql: { username: 'u', password: 'hush-cql'.repeat(1000) } },
  });
  await store.close();
  expect(everyFileIn(server.dataDir)).toContain('hush-token');

  await server.start();
  expect(await server.get('/clusters')).toMatchObject([
    { auth_token: 'hush-token', password: 'set' },
  ]);
  await server.stop();
  expect(everyFileIn(server.dataDir).includes('hush')).toBe(false);
});

it('starts without its key file, says so, and recovers by the old key or a new token', async () => {
  const server = await new TestServer().start();
  await server.ok('POST', '/clusters', clusterBody({ labels: { [HASH_LABEL]: 'h', a: 'b' } }));
  const keyFile = join(server.dataDir, 'secret.key');
  const key = readFileSync(keyFile);
  const complaint = expect.stringContaining(`cluster c do not open with the key in ${keyFile}`);

  rmSync(keyFile);
  await server.restart();
  expect(server.logs).toContainEqual(expect.objectContaining({ level: 'error', msg: complaint }));
  const listed = await server.get('/cluster/c');
  expect([listed.auth_token, listed.labels]).toEqual(['', { a: 'b' }]);
  for (const reply of [
    await server.request('GET', '/cluster/c/status'),
    await server.request('PUT', '/cluster/c', listed),
    await server.request('DELETE', '/cluster/c?cql_creds=true'),
  ]) {
    expect([reply.status, reply.json.message]).toEqual([500, complaint]);
  }

  writeFileSync(keyFile, key);
  await server.restart();
  expect((await server.get('/cluster/c')).auth_token).toBe(deployment.authToken);

  rmSync(keyFile);
  await server.restart();
  await server.ok('PUT', '/cluster/c', clusterBody());
  await server.ok('GET', '/cluster/c/status');
});

it('refuses a short key, and warns of one that others can read', async () => {
  const server = new TestServer();
  const key_file = join(server.dataDir, 'elsewhere.key');
  server.config = { key_file };
  writeFileSync(key_file, 'short');
  await expect(server.start()).rejects.toThrow(/key_file: .* at least 32/);
  writeFileSync(key_file, 'k'.repeat(32));
  chmodSync(key_file, 0o644);
  await server.start();
  expect(JSON.stringify(server.logs)).toContain(`chmod 600 ${key_file}`);
});

it('opens a sealed value only unaltered, and for the use that it was sealed for', () => {
  const key = new ServerKey('', 'k'.repeat(32));
  const sealed = key.seal('one', 'value');
  const [format, nonce, data = '', tag = ''] = sealed.split('.');
  expect(key.open('one', sealed)).toBe('value');
  expect(key.seal('one', 'value')).not.toBe(sealed);
  expect(key.open('two', sealed)).toBeUndefined();
  expect(key.open('one', [format, nonce, data.slice(4), tag].join('.'))).toBeUndefined();
  expect(key.open('one', [format, nonce, data, tag.slice(0, 6)].join('.'))).toBeUndefined();
  // State on disk depends on this very format.
  expect(key.open('one', 'v1.bmYJJAu-wdo-QcVz.72u5vA2qiA.yqnfz6STrwOq5md-p56KjQ')).toBe('value');
});

it('generates tokens of 128 letters and digits', () => {
  const generate = () => execFileSync(programPath('scyllamgr_auth_token_gen')).toString();
  const token = generate();
  expect(token).toMatch(/^[a-zA-Z0-9]{128}$/);
  expect(generate()).not.toBe(token);
});
