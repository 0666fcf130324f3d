import { TLSSocket } from 'node:tls';
import type { FastifyRequest } from 'fastify';
import { isLoopbackAddress } from '../../../common/network/address.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { ServerKey } from '../../store/server-key.ts';
import { Refusal } from './refusal.ts';

/** What only the server that holds the client's connection can know. */
export interface ClientConnection {
  address: string;
  /** The common name of a client certificate that the CA has signed. */
  certifiedName?: string;
  /** Whether the listener can be reached from other machines. */
  onNetwork: boolean;
}

interface Claim {
  connection: ClientConnection;
  at: number;
}

const FORWARDED = 'x-drydock-caller';
// Allows for servers whose clocks differ.
const FORWARDING_LIMIT_MS = 5 * MINUTE;

/**
 * Vouches for the client's connection to a server with the same key. Add these to the client's own
 * headers, and keep the method and URL: that server then judges the request as if it had received it.
 */
export function forwardingHeaders(request: FastifyRequest, key: ServerKey): Record<string, string> {
  const claim: Claim = { connection: ownConnection(request), at: Date.now() };
  return { [FORWARDED]: key.seal(contextOf(request), claim) };
}

export function clientConnection(request: FastifyRequest, key: ServerKey): ClientConnection {
  const sealed = request.headers[FORWARDED];
  if (sealed === undefined) return ownConnection(request);
  const claim = key.open(contextOf(request), String(sealed)) as Claim | undefined;
  if (claim && Math.abs(Date.now() - claim.at) <= FORWARDING_LIMIT_MS) return claim.connection;
  throw new Refusal(
    403,
    'the leader does not trust the server that passed this request on; give all servers the same key_file, and check their clocks',
  );
}

function ownConnection({ ip, socket, server: app }: FastifyRequest): ClientConnection {
  const bound = app.server.address();
  const certificate =
    socket instanceof TLSSocket && socket.authorized ? socket.getPeerCertificate() : undefined;
  return {
    address: ip,
    certifiedName: certificate && String(certificate.subject?.CN ?? certificate.fingerprint256),
    onNetwork: bound !== null && typeof bound === 'object' && !isLoopbackAddress(bound.address),
  };
}

function contextOf({ method, url }: FastifyRequest): string {
  return `forwarded ${method} ${url}`;
}
