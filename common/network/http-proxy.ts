import { request } from 'node:http';
import type { RequestOptions } from 'node:https';
import { BlockList, isIP, type Socket } from 'node:net';
import { invalid } from '../errors.ts';
import { isLoopbackAddress, normalizeAddress, portOf } from './address.ts';

const TUNNEL_TIMEOUT_MS = 30_000;

/** The proxy that `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY` choose. Loopback never has one. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv): URL | undefined {
  if (isLoopbackAddress(url.hostname) || isExcepted(url, env)) return undefined;
  return readProxy(url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY', env);
}

export function readProxy(variable: string, env: NodeJS.ProcessEnv): URL | undefined {
  const proxy = setting(variable, env);
  if (proxy === '') return undefined;
  const withScheme = proxy.includes('://') ? proxy : `http://${proxy}`;
  if (!withScheme.startsWith('http://') || !URL.canParse(withScheme)) {
    throw invalid(`${variable} must be an http:// URL; or name the host in NO_PROXY`);
  }
  return new URL(withScheme);
}

/** Plain requests are handed to the proxy whole; TLS goes through a tunnel. */
export async function throughProxy(
  proxy: URL,
  url: URL,
  options: RequestOptions,
): Promise<RequestOptions> {
  if (url.protocol === 'http:') {
    const headers = Object.assign({ host: url.host }, options.headers, loginOf(proxy));
    const path = `${url.origin}${url.pathname}${url.search}`;
    return { ...options, ...addressOf(proxy), path, headers };
  }

  const socket = await openTunnel(proxy, `${url.hostname}:${portOf(url)}`, TUNNEL_TIMEOUT_MS);
  const { connect } = await import('node:tls');
  const { ca, cert, key, rejectUnauthorized } = options;
  const host = normalizeAddress(url.hostname);
  const servername = isIP(host) ? undefined : host;
  return {
    ...options,
    defaultPort: 443,
    createConnection: () =>
      connect({ socket, host, servername, ca, cert, key, rejectUnauthorized }),
  };
}

/** `target` is `host:port`. */
export function openTunnel(proxy: URL, target: string, timeout: number): Promise<Socket> {
  const headers = { host: target, ...loginOf(proxy) };
  return new Promise((resolve, reject) => {
    const tunnel = request({
      ...addressOf(proxy),
      method: 'CONNECT',
      path: target,
      headers,
      timeout,
      agent: false,
    });
    tunnel
      .on('error', reject)
      .on('timeout', () => tunnel.destroy(new Error('the proxy did not answer')))
      .on('connect', ({ statusCode }, socket) => {
        if (statusCode === 200) return resolve(socket.setTimeout(0));
        socket.destroy();
        reject(new Error(`the proxy answered HTTP ${statusCode}`));
      })
      .end();
  });
}

function addressOf(proxy: URL): RequestOptions {
  return { hostname: normalizeAddress(proxy.hostname), port: portOf(proxy) };
}

function loginOf({ username, password }: URL): Record<string, string> {
  const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64');
  return username === '' ? {} : { 'proxy-authorization': `Basic ${login}` };
}

function setting(name: string, env: NodeJS.ProcessEnv): string {
  return env[name] || env[name.toLowerCase()] || '';
}

/** Entries of `NO_PROXY` are `*`, a domain with its subdomains, an address, `host:port` or a CIDR block. */
function isExcepted(url: URL, env: NodeJS.ProcessEnv): boolean {
  const host = normalizeAddress(url.hostname);
  const entries = setting('NO_PROXY', env)
    .toLowerCase()
    .split(/[\s,]+/);
  return entries.some((entry) => covers(entry, host, portOf(url)));
}

function covers(entry: string, host: string, port: number): boolean {
  const [, network = '', bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (bits !== undefined) return inSubnet(host, network, Number(bits));
  const name = normalizeAddress(isIP(entry) ? entry : entry.replace(new RegExp(`:${port}$`), ''));
  const domain = name.replace(/^\*?\./, '');
  return name === '*' || host === name || (domain !== '' && host.endsWith(`.${domain}`));
}

function inSubnet(host: string, network: string, bits: number): boolean {
  const version = isIP(network);
  if (version === 0 || isIP(host) !== version || bits > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const subnet = new BlockList();
  subnet.addSubnet(network, bits, family);
  return subnet.check(host, family);
}
