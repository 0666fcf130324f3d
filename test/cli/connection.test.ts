import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { describe, expect, test } from 'vitest';
import { defaultApiUrl } from '../../cli/api/api-url.ts';
import { proxyFor } from '../../common/network/http-proxy.ts';
import { directoryWith, runSctool } from './support/run-sctool.ts';
import { listen, serverWith, standInServer } from './support/stand-in-server.ts';

async function keyPair() {
  const pair = await generate([{ name: 'commonName', value: 'test' }], {
    keyType: 'ec',
    algorithm: 'sha256',
  });
  return { cert: pair.cert, key: pair.private };
}

const answerVersion = (_request, response) => response.end('{"version":"1"}');

describe('finding the server', () => {
  test.each([
    ['http: :5081', 'http://127.0.0.1:5081/api/v1'],
    ['https: 0.0.0.0:5443\r\nhttp: "10.0.0.1:80" # plain\r\n', 'http://10.0.0.1:80/api/v1'],
    ["#http: :1\nhttp:\nhttps: '[::]:5443'\nagent:\n  http: :2", 'https://[::1]:5443/api/v1'],
    ['logger: {}', 'http://127.0.0.1:5080/api/v1'],
  ])('from the config %j', (config, url) => {
    expect(defaultApiUrl(join(directoryWith({ config }), 'config'))).toBe(url);
  });

  test('the flag beats the environment, and may end in a slash', async () => {
    const server = await serverWith({ 'GET /clusters': [] });
    expect(await runSctool(`--api-url ${server.apiUrl}/ cluster list`)).toMatchObject({ exit: 0 });
  });
});

describe('a server that cannot be used gives one line', () => {
  test('if nothing listens', async () => {
    const server = createServer();
    const port = await listen(server);
    await once(server.close(), 'close');
    expect(await runSctool('tasks', { apiUrl: `http://127.0.0.1:${port}/api/v1` })).toEqual({
      exit: 1,
      stdout: '',
      stderr: `Error: cannot reach the server at http://127.0.0.1:${port}: connection refused; check that scylla-manager is running, or set --api-url\n\n`,
    });
  });

  test.each([
    [
      { status: 502, text: '<h1>\nBad Gateway\n</h1>' },
      'answered HTTP 502 (<h1> Bad Gateway </h1>)',
    ],
    [{ text: '<html>' }, 'did not answer with JSON'],
  ])('if something else answers %j', async (answer, message) => {
    const { exit, stderr } = await (await standInServer(() => answer)).sctool('tasks');
    expect(exit).toBe(1);
    expect(stderr).toMatch(/^Error: .*check that --api-url.*\n\n$/);
    expect(stderr).toContain(message);
  });

  test('if the URL has no scheme', async () => {
    expect((await runSctool('tasks', { apiUrl: 'manager:5080' })).stderr).toMatch(
      /^Error: invalid API URL "manager:5080".*\n\n$/,
    );
  });
});

test('a self-signed server is accepted, and is shown the client certificate', async () => {
  const client = await keyPair();
  const server = createTlsServer(
    { ...(await keyPair()), ca: client.cert, requestCert: true },
    answerVersion,
  );
  const options = {
    apiUrl: `https://127.0.0.1:${await listen(server)}/api/v1`,
    cwd: directoryWith(client),
  };
  expect((await runSctool('version', options)).stderr).toMatch(
    /^Error: cannot reach the server.*\n\n$/,
  );
  expect(await runSctool('version --api-cert-file cert --api-key-file key', options)).toMatchObject(
    { exit: 0 },
  );
});

test('SCTOOL_DUMP_HTTP shows the traffic without its secrets', async () => {
  const server = await serverWith({
    'GET /cluster/prod': { id: '1', auth_token: 'se"cret' },
    'PUT /cluster/1': {},
  });
  const { stderr } = await server.sctool('cluster update -c prod -u me -p secret', {
    env: { SCTOOL_DUMP_HTTP: 'true' },
  });
  expect(stderr).toMatch(/PUT http:.*\/cluster\/1\n.*"username":"me","password":"\*\*\*"/);
  expect(stderr).not.toContain('cret');
});

describe('proxies', () => {
  test.each([
    ['http://localhost', '', false],
    ['http://[::1]', '', false],
    ['http://db.example.com', '', true],
    ['http://db.example.com', 'a, example.com', false],
    ['http://db.example.com', '.example.com:80', false],
    ['http://db.example.com', 'example.com:81,ample.com', true],
    ['http://192.0.2.7', '192.0.2.0/24', false],
    ['http://192.0.2.7', '192.0.3.0/24,fd00::/8,1.1.1.1/99', true],
    ['http://192.0.2.7', '*', false],
  ])('for %s with NO_PROXY=%s: %s', (url, no_proxy, used) => {
    expect(proxyFor(new URL(url), { http_proxy: 'proxy:3128', no_proxy })?.href).toBe(
      used ? 'http://proxy:3128/' : undefined,
    );
  });

  test('plain requests are handed over, and TLS is tunnelled', async () => {
    const tlsPort = await listen(createTlsServer(await keyPair(), answerVersion));
    const seen: string[] = [];
    const note = (request) => seen.push(`${request.url} ${request.headers['proxy-authorization']}`);
    const proxy = createServer((request, response) => {
      note(request);
      answerVersion(request, response);
    }).on('connect', (request, client) => {
      note(request);
      client.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(connect(tlsPort, '127.0.0.1').on('error', () => {})).pipe(client);
    });
    const proxyUrl = `http://me:p%40ss@127.0.0.1:${await listen(proxy)}`;
    const env = { HTTP_PROXY: proxyUrl, HTTPS_PROXY: proxyUrl };
    // The name is reserved and has no address, so only the proxy can stand for it.
    for (const scheme of ['http', 'https']) {
      expect(
        await runSctool('version', { apiUrl: `${scheme}://manager.invalid/api/v1`, env }),
      ).toMatchObject({ exit: 0 });
    }
    const login = `Basic ${btoa('me:p@ss')}`;
    expect(seen).toEqual([
      `http://manager.invalid/api/v1/version ${login}`,
      `manager.invalid:443 ${login}`,
    ]);
  });
});
