import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { normalizeAddress } from '../../../common/network/address.ts';
import { Refusal } from './refusal.ts';

/**
 * A browser reaches loopback, and presents its client certificate, for any page that asks. It says
 * which page that was in headers that the page cannot set. Other clients send neither header.
 */
export function refuseOtherOrigins(headers: IncomingHttpHeaders): void {
  const { origin, host, 'sec-fetch-site': site } = headers;
  const isOwn =
    site === undefined
      ? origin === undefined || URL.parse(origin)?.host === host?.toLowerCase()
      : site === 'same-origin' || site === 'none';
  if (!isOwn) throw new Refusal(403, 'a web page on another origin may not call this API');
}

/** A page becomes our origin by pointing its own DNS name at us. Its requests still carry that name. */
export function refuseUnknownHost(host: string | undefined, allowed: readonly string[]): void {
  if (host === undefined) return;
  const name = normalizeAddress(host.replace(/:\d*$/, '')).toLowerCase().replace(/\.$/, '');
  if (isIP(name) || ['localhost', hostname().toLowerCase(), ...allowed].includes(name)) return;
  throw new Refusal(
    403,
    `this server is not known as ${JSON.stringify(name)}; use its address, or add the name to access.allowed_hosts in its config file`,
  );
}
