import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { DAY } from '../../common/time/duration.ts';
import { forwardingHeaders } from '../../server/api/access/client-connection.ts';
import { serverConfig } from '../../server/config.ts';
import { ServerKey } from '../../server/store/server-key.ts';
import { runSctool } from '../cli/support/run-sctool.ts';
import { scriptedServer } from '../server/scripted-server.ts';
import {
  absentAgent,
  eventually,
  send,
  temporaryDirectory,
  TestServer,
} from '../support/test-server.ts';
import { install, issue, presentedName, saved, type Pair } from './certificates.ts';

// A listener that is meant for the network only believes that it is there.
vi.mock(import('../../common/network/listen.ts'), async (original) => {
  const { listen } = await original();
  return {
    async listen(app, key, at) {
      const { port } = await listen(app, key, { ...at, host: '127.0.0.1' });
      app.server.address = () => ({ address: at.host || '::', family: 'IPv4', port });
      return { ...at, port };
    },
  };
});

const tokenOf = (role: string) => `the-token-of-the-${role}`;
const as = (role: string) => ({ headers: { authorization: `Bearer ${tokenOf(role)}` } });
const tokens = [
  { name: 'vera', role: 'viewer', token: tokenOf('viewer') },
  { name: 'otto', role: 'operator', token: tokenOf('operator') },
  {
    name: 'ada',
    role: 'admin',
    token_sha256: createHash('sha256').update(tokenOf('admin')).digest('hex'),
  },
];

async function guardedServer() {
  const scripted = await scriptedServer();
  scripted.server.config = { access: { tokens, audit_retention: '30d' } };
  await scripted.server.restart();
  return scripted;
}

describe('tokens', () => {
  it('guard every route by the role that it takes', async () => {
    const server = await new TestServer({ access: { tokens } }).start();
    const { paths } = await server.get('/docs/json');
    const needs: Record<string, string[]> = {};
    for (const [path, operations] of Object.entries<object>(paths)) {
      for (const method of Object.keys(operations).map((name) => name.toUpperCase())) {
        const statuses: number[] = [];
        for (const options of [{}, as('viewer'), as('operator'), as('admin')]) {
          const url = path.replace(/[{}]/g, '');
          statuses.push((await server.request(method, url, undefined, options)).status);
        }
        const firstLetIn = statuses.findIndex((status) => status !== 401 && status !== 403);
        expect(statuses.slice(0, firstLetIn)).toEqual([401, 403, 403].slice(0, firstLetIn));
        const role = ['nobody', 'viewer', 'operator', 'admin'][firstLetIn]!;
        (needs[role] ??= []).push(`${method} ${path}`);
      }
    }
    expect(needs.nobody).toEqual(['GET /version']);
    expect(needs.viewer!.filter((route) => !route.startsWith('GET'))).toEqual([]);
    expect(needs.operator).toContain('POST /cluster/{cluster}/tasks');
    expect(needs.admin!.sort()).toEqual([
      'DELETE /cluster/{cluster}',
      'GET /audit',
      'POST /cluster/{cluster}/trust',
      'POST /clusters',
      'POST /clusters/import',
      'PUT /cluster/{cluster}',
    ]);

    expect((await send('GET', server.apiUrl.replace('/api/v1', '/ping'))).status).toBe(204);
    const wrong = await server.request('GET', '/clusters', undefined, as('stranger'));
    expect([wrong.status, wrong.headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
    expect(JSON.stringify(server.logs)).not.toContain('the-token');
  });

  it.each([
    ['restore', 'Restore_Roles', 403],
    ['backup', 'save_passwords', 200],
  ])('leave a %s with %s to admins', async (type, key, operatorsStart) => {
    const { server } = await guardedServer();
    const ask = (role: string, method: string, path: string, body?: unknown) =>
      server.request(method, path.replace(/^(\/api\/v1)?/, ''), body, as(role));
    const plain = { type, enabled: false, properties: { [key]: false } };
    const guarded = { ...plain, properties: { [key]: true } };
    const add = async (role: string, task: object) =>
      (await ask(role, 'POST', '/cluster/prod/tasks', task)).headers.get('location')!;
    const [own, admins] = [await add('operator', plain), await add('admin', guarded)];

    for (const [method, path, body] of [
      ['POST', '/cluster/prod/tasks', guarded],
      ['GET', `/cluster/prod/tasks/${type}/target`, guarded],
      ['PUT', own, guarded],
      ['PUT', admins, plain],
    ] as const) {
      const { status, json } = await ask('operator', method, path, body);
      expect([status, json.message]).toEqual([403, expect.stringContaining('the role admin')]);
    }
    expect((await ask('admin', 'PUT', admins, { ...guarded, enabled: true })).status).toBe(200);
    expect((await ask('operator', 'PUT', `${admins}/stop`)).status).toBe(200);
    expect((await ask('operator', 'PUT', `${admins}/start`)).status).toBe(operatorsStart);
  });

  it('give an agent token back only to admins, and are sent by sctool', async () => {
    const server = await new TestServer({ access: { tokens } }).start();
    const id = '6739cb2f-4181-41e0-99c7-0017317e2cf4';
    const cluster = { id, name: 'prod', ...(await absentAgent()), auth_token: 'hush' };
    await server.request('POST', '/clusters/import', { cluster }, as('admin'));
    for (const path of ['/clusters', '/cluster/prod']) {
      for (const role of ['viewer', 'operator', 'admin']) {
        const { text } = await server.request('GET', path, undefined, as(role));
        expect([text.includes(id), text.includes('hush')]).toEqual([true, role === 'admin']);
      }
    }
    expect((await server.request('GET', '/whoami', undefined, as('operator'))).json).toEqual({
      name: 'otto',
      role: 'operator',
      authenticated_by: 'token',
    });

    const { apiUrl } = server;
    const env = { SCYLLA_MANAGER_API_TOKEN: tokenOf('viewer') };
    const [without, exported, forbidden, audit] = await Promise.all([
      runSctool('cluster list', { apiUrl }),
      runSctool('export -f out.json', { apiUrl, env, cwd: temporaryDirectory() }),
      runSctool('cluster delete -c prod', { apiUrl, env }),
      runSctool(`audit --since now-1h --api-token ${tokenOf('admin')}`, { apiUrl, env }),
    ]);
    expect(without.stderr).toContain('give sctool --api-token');
    expect([exported.exit, exported.stderr]).toEqual([
      0,
      expect.stringContaining('lacks the agent token'),
    ]);
    expect(forbidden.stderr).toContain('takes the role admin, and vera has the role viewer');
    expect(audit.stdout).toMatch(/ada +\| 127.0.0.1 \| POST \/clusters\/import +\| done/);
  });

  it.each([
    [{ tokens: [{ name: 'a', role: 'admin', token: 'short' }] }, 'at least 16'],
    [{ tokens: [{ name: 'a', role: 'admin' }] }, 'either token or token_sha256'],
    [{ tokens: [tokens[0], { ...tokens[0], role: 'admin' }] }, 'the same token'],
    [{ certificates: [{ common_name: 'a', role: 'admin' }] }, 'needs tls_ca_file'],
    [{ allowed_hosts: ['https://manager:5443'] }, 'without scheme or port'],
  ])('refuse the config %j', (access, reason) => {
    expect(() => serverConfig.parse({ access })).toThrow(reason);
  });
});

describe('HTTPS', () => {
  it('knows clients by their certificates, and takes up a renewed one as it runs', async () => {
    const directory = temporaryDirectory();
    const ca = await issue('ca');
    const tls_ca_file = saved(directory, 'ca.pem', ca.cert);
    const tls = {
      https: '127.0.0.1:0',
      tls_ca_file,
      ...install(directory, await issue('old', ca)),
    };
    const server = await new TestServer(tls).start();
    const apiUrl = () => `https://127.0.0.1:${server.addresses.https!.port}/api/v1`;
    const whoami = (client?: Pair, headers = {}) =>
      send('GET', `${apiUrl()}/whoami`, undefined, {
        ...client,
        headers,
        ca: ca.cert,
        agent: false,
      });
    const [known, other] = [await issue('known', ca), await issue('other', ca)];

    expect((await whoami(known)).json).toEqual({
      name: 'known',
      role: 'admin',
      authenticated_by: 'certificate',
    });
    expect((await whoami(known, { origin: 'https://example.com' })).status).toBe(403);

    server.config = {
      ...tls,
      access: { certificates: [{ common_name: 'known', role: 'viewer' }] },
    };
    await server.restart();
    expect((await whoami(known)).json.role).toBe('viewer');
    expect((await whoami(other)).status).toBe(401);
    expect((await server.request('GET', '/whoami')).status).toBe(401);

    const renewed = await issue('new', ca);
    saved(directory, 'tls.crt', renewed.cert);
    await eventually(() => expect(JSON.stringify(server.logs)).toContain('stays in use'));
    expect(await presentedName(server.addresses.https!)).toBe('old');
    install(directory, renewed);
    await eventually(async () => expect(await presentedName(server.addresses.https!)).toBe('new'));
    expect((await whoami(known)).status).toBe(200);
    for (const stranger of [undefined, await issue('known')]) {
      await expect(whoami(stranger)).rejects.toThrow(/certificate|socket hang up|ECONNRESET/);
    }

    const env = {
      SCYLLA_MANAGER_API_CERT_FILE: saved(directory, 'client.crt', known.cert),
      SCYLLA_MANAGER_API_KEY_FILE: saved(directory, 'client.key', known.key),
    };
    const list = (caFile: string) =>
      runSctool(`cluster list --api-ca-file ${caFile}`, { apiUrl: apiUrl(), env });
    const otherCa = saved(directory, 'other.pem', (await issue('other ca')).cert);
    expect(await Promise.all([list(tls_ca_file), list(otherCa)])).toMatchObject([
      { exit: 0 },
      { exit: 1, stderr: expect.stringContaining('check --api-ca-file') },
    ]);
  });
});

describe('an open API', () => {
  const statusWith = async (server: TestServer, headers: Record<string, string>) =>
    (await server.request('GET', '/clusters', undefined, { headers })).status;

  it('on loopback cannot be driven by a page of another origin', async () => {
    const { server } = await scriptedServer({
      config: { access: { allowed_hosts: ['Manager.example'] } },
    });
    const own = new URL(server.apiUrl).origin;
    const refused: Record<string, string>[] = [
      { origin: 'https://evil.example', 'content-type': 'text/plain' },
      { origin: 'null' },
      { origin: 'http://127.0.0.1:1' },
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site', authorization: 'Bearer anything' },
      { host: 'rebound.example:5080' },
      {
        host: 'rebound.example',
        origin: 'http://rebound.example',
        'sec-fetch-site': 'same-origin',
      },
      { host: '127.0.0.1.rebound.example' },
    ];
    for (const headers of refused) {
      const write = await server.request('PUT', '/cluster/prod/suspended', true, { headers });
      expect([write.status, await statusWith(server, headers)], JSON.stringify(headers)).toEqual([
        403, 403,
      ]);
    }
    expect(await server.get('/cluster/prod/suspended')).toBe(false);

    const accepted: Record<string, string>[] = [
      { origin: own },
      { origin: own, 'sec-fetch-site': 'same-origin' },
      { 'sec-fetch-site': 'none' },
      { host: 'localhost:8080' },
      { host: '[::1]:5080' },
      { host: 'manager.example', origin: 'https://manager.example' },
    ];
    for (const headers of accepted) {
      expect(await statusWith(server, headers), JSON.stringify(headers)).toBe(200);
    }
  });

  it('on the network serves the Operator and Prometheus under any name, but no rebound page', async () => {
    const server = await new TestServer({ http: ':0', prometheus: ':0' }).start();
    const host = 'scylla-manager.scylla-manager.svc';
    expect(await statusWith(server, { host })).toBe(200);
    expect(await statusWith(server, { host, origin: `http://${host}` })).toBe(403);

    server.config = { ...server.config, access: { tokens } };
    await server.restart();
    const metricsUrl = `http://127.0.0.1:${server.addresses.prometheus!.port}/metrics`;
    expect((await send('GET', metricsUrl, undefined, { headers: { host } })).status).toBe(200);
  });

  it.each([
    [{}, []],
    [{ http: ':0' }, ['IS OPEN TO THE NETWORK']],
    [{ https: '0.0.0.0:0' }, ['IS OPEN TO THE NETWORK']],
    [{ http: ':0', access: { tokens } }, ['unencrypted']],
    [{ https: ':0', access: { tokens } }, []],
  ])('is warned of as it should be: %#', async (config, warnings) => {
    const { logs } = await new TestServer(config).start();
    expect(logs.filter(({ level }) => level === 'warn').map(({ msg }) => msg)).toEqual(
      warnings.map((text) => expect.stringContaining(text)),
    );
  });
});

it("takes another server's word for a client only under the same key, for that request", async () => {
  const access = { certificates: [{ common_name: 'known', role: 'viewer' }] };
  const tls_ca_file = saved(temporaryDirectory(), 'ca.pem', (await issue('ca')).cert);
  const server = await new TestServer({ access, tls_ca_file }).start();
  const key = new ServerKey('', readFileSync(join(server.dataDir, 'secret.key'), 'utf8').trim());
  const front = {
    method: 'GET',
    url: '/api/v1/whoami',
    socket: {},
    server: { server: { address: () => null } },
  };
  const statusOf = async (request: any, sealer: ServerKey) => {
    const headers = forwardingHeaders(request, sealer);
    return (await server.request('GET', '/whoami', undefined, { headers })).status;
  };
  // Being passed on makes nobody somebody.
  expect(await statusOf(front, key)).toBe(401);
  expect(await statusOf({ ...front, url: '/api/v1/clusters' }, key)).toBe(403);
  expect(await statusOf(front, new ServerKey('', 'another key'))).toBe(403);
});

describe('the audit log', () => {
  const task = { type: 'backup', name: 'nightly', properties: { retention: 3 } };

  it('records changes and refusals of known callers, until its retention ends', async () => {
    const { server, clock } = await guardedServer();
    const audit = async (query = '') =>
      (await server.request('GET', `/audit${query}`, undefined, as('admin'))).json;
    clock.advance(2 * DAY);
    const since = new Date(clock.now()).toISOString();
    const added = await server.request('POST', '/cluster/prod/tasks', task, as('operator'));
    await server.request('DELETE', '/cluster/prod', undefined, as('viewer'));
    await server.request('DELETE', '/cluster/prod');
    await server.request('DELETE', '/cluster/none', undefined, as('admin'));
    await server.restart();

    const entries = await audit(`?since=${since}`);
    expect(entries).toMatchObject([
      { user: 'ada', method: 'DELETE', url: '/api/v1/cluster/none', status: 404 },
      { user: 'vera', role: 'viewer', url: '/api/v1/cluster/prod', status: 403 },
      { user: 'otto', time: since, address: '127.0.0.1', created: added.headers.get('location') },
    ]);
    expect(JSON.parse(entries[2].body)).toMatchObject(task);
    expect(await audit('?user=vera')).toEqual([entries[1]]);
    expect(await audit('?limit=4')).toMatchObject([...entries, { user: 'anonymous' }]);
    expect(await audit('?until=2026-03-03T00:00:00Z')).toHaveLength(2);
    clock.advance(29 * DAY);
    expect(await audit()).toEqual(entries);
  });

  it('lets no change through that it cannot record', async () => {
    const { server, faults } = await scriptedServer();
    faults.storeDown = true;
    const { status, json } = await server.request('POST', '/cluster/prod/tasks', task);
    faults.storeDown = false;
    expect([status, json.message]).toEqual([
      500,
      expect.stringContaining('the audit log cannot be written'),
    ]);
  });
});
