import { isIPv6, SocketAddress } from 'node:net';
import { invalid } from '../errors.ts';

export interface HostPort {
  host: string;
  port: number;
}

/** One spelling for each IPv6 address, so that addresses compare as text. Others pass unchanged. */
export function normalizeAddress(text: string): string {
  const address = text.replace(/^\[(.*)\]$/, '$1');
  // The first call of isIPv6 costs sctool milliseconds, for a huge regular expression.
  if (!address.includes(':') || !isIPv6(address)) return address;
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

export function isWildcardAddress(text: string): boolean {
  return ['', '0.0.0.0', '::'].includes(normalizeAddress(text));
}

export function isLoopbackAddress(text: string): boolean {
  return /^(localhost|::1|(::ffff:)?127\.\d+\.\d+\.\d+)$/i.test(normalizeAddress(text));
}

export function formatHostPort({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads `host:port`, `[::1]:port` or `:port`. In the last form the host is empty: all interfaces. */
export function parseHostPort(text: string): HostPort {
  const [, host, port] = /^(\[[^\]]+\]|[^:]*):(\d{1,5})$/.exec(text) ?? [];
  if (host === undefined || Number(port) > 65535) {
    throw invalid(
      `invalid address ${JSON.stringify(text)}: the format is host:port, such as 127.0.0.1:5080`,
    );
  }
  return { host: normalizeAddress(host), port: Number(port) };
}

/** The port of an HTTP or HTTPS URL, which `URL` leaves empty if it is the scheme's own. */
export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === 'http:' ? 80 : 443));
}
