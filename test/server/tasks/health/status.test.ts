import { describe, expect, test } from 'vitest';
import { startDeployment, useDeployment } from '../../../support/deployment.ts';

const credentials = { username: 'admin', password: 'secret' };
const keys = { accessKeyId: 'id', secretAccessKey: 'key' };

describe('a cluster that demands logins, TLS and a client certificate', () => {
  const d = useDeployment({
    nodes: 1,
    register: false,
    scylla: {
      credentials,
      tls: { clientCertificate: true },
      alternator: { credentials: keys },
      separateCqlAddresses: true,
    },
  });
  const save = (fields: object) =>
    d.apiOk('PUT', `/cluster/${d.name}`, {
      name: d.name,
      host: d.nodes[0].address,
      auth_token: d.authToken,
      ...fields,
    });
  const node = async () => (await d.apiOk('GET', 'status'))[0];

  test('is added without them, with a warning that names the flags and the permissions', async () => {
    const added = await d.sctool(
      'cluster',
      'add',
      '--name',
      d.name,
      '--host',
      d.nodes[0].address,
      '--auth-token',
      d.authToken,
    );
    expect(added.code).toBe(0);
    expect(added.stderr).toMatch(/--ssl-user-cert-file.*ALTER/s);
    expect(await node()).toMatchObject({
      ssl: true,
      cql_status: 'DOWN',
      rest_status: 'UP',
      alternator_status: 'UP',
    });
  });

  test('is up once they are given, and tells a wrong secret from a node that is down', async () => {
    const { client } = d.sim.certificates;
    const base64 = (text: string) => Buffer.from(text).toString('base64');
    await save({
      ssl_user_cert_file: base64(client.cert),
      ssl_user_key_file: base64(client.key),
      ...credentials,
      password: 'wrong',
      alternator_access_key_id: 'other',
      alternator_secret_access_key: 'wrong',
    });
    expect(await node()).toMatchObject({
      cql_status: 'UNAUTHORIZED',
      alternator_status: 'UNAUTHORIZED',
    });

    await save({
      ...credentials,
      alternator_access_key_id: keys.accessKeyId,
      alternator_secret_access_key: keys.secretAccessKey,
    });
    expect(await node()).toMatchObject({ cql_status: 'UP', alternator_status: 'UP' });
  });

  test('is probed with one query that must work, and without a look at the ring', async () => {
    const earlier = d.sim.cql.log.length;
    const endFailures = d.sim.cql.fail(/^SELECT now/, { times: Infinity });
    expect(await node()).toMatchObject({
      cql_status: 'DOWN',
      cql_cause: expect.stringMatching(/^CQL: ./),
    });
    endFailures();
    const seen = d.sim.cql.log.slice(earlier).map(({ role, text }) => `${role}: ${text}`);
    expect([...new Set(seen)]).toEqual(["admin: SELECT now() FROM system.local WHERE key='local'"]);
  });
});

test('a missing CQL login is warned of when the cluster is added', async () => {
  const d = await startDeployment({ nodes: 1, register: false, scylla: { credentials } });
  const added = await d.sctool(
    'cluster',
    'add',
    '--host',
    d.nodes[0].address,
    '--auth-token',
    d.authToken,
  );
  expect(added.stderr).toMatch(/--username and --password.*CREATE, ALTER, DROP and SELECT/s);
  expect(added.stderr).not.toContain('managed already');

  const again = ['--name', 'twin', '--host', d.nodes[0].address, '--auth-token', d.authToken];
  expect((await d.sctool('cluster', 'add', ...again)).stderr).toContain(
    `managed already as cluster ${added.stdout.trim()}`,
  );
});

test('status and metrics tell a node that is down from an agent that is', async () => {
  const d = await startDeployment();
  await d.sim.stopNode(d.sim.node(1));
  await d.agents[2].kill();
  expect(await d.apiOk('GET', 'status')).toMatchObject([
    { status: 'UN', cql_status: 'UP', rest_status: 'UP', alternator_status: '' },
    { status: 'DN', cql_status: '', rest_status: '' },
    {
      status: 'UN',
      cql_status: 'ERROR',
      rest_status: 'DOWN',
      rest_cause: expect.stringContaining('cannot reach the agent'),
    },
  ]);

  const cqlMetric = async () => {
    await d.sctoolOk('start', 'healthcheck/cql');
    const text = await (await fetch(d.sandbox.metricsUrl)).text();
    return Array.from(
      text.matchAll(/^scylla_manager_healthcheck_cql_status.* (\S+)$/gm),
      ([, value]) => value,
    );
  };
  await expect.poll(cqlMetric, { timeout: 60_000 }).toEqual(['1', '-1', '-1']);
  await d.agents[0].kill();
  await expect.poll(cqlMetric, { timeout: 60_000 }).toEqual(['-1', '-1', '-1']);
});
