import { timingSafeEqual } from 'node:crypto';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { bearerToken, tokenDigest } from '../../../common/network/bearer-token.ts';
import { ROLES, type Role, type WhoamiReply } from '../../../openapi/manager-api/access.ts';
import type { ServerKey } from '../../store/server-key.ts';
import { refuseOtherOrigins, refuseUnknownHost } from './browser-guards.ts';
import { clientConnection, type ClientConnection } from './client-connection.ts';
import type { AccessConfig } from './config.ts';
import { Refusal } from './refusal.ts';

export interface Caller extends WhoamiReply {
  address: string;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** By default, reading takes a viewer and anything else an operator. */
    role?: Role | 'public';
  }
  interface FastifyRequest {
    /** Not set on public routes. */
    caller: Caller;
  }
}

export function onlyReads({ method }: FastifyRequest): boolean {
  return method === 'GET' || method === 'HEAD';
}

/** Whether a caller with neither token nor certificate is let in. */
export function isOpen({ tokens, certificates }: AccessConfig): boolean {
  return tokens.length === 0 && certificates.length === 0;
}

/** Finds out who sent each request, and lets through those whose role suffices. Add it first. */
export function guardRoutes(app: FastifyInstance, config: AccessConfig, key: ServerKey): void {
  app.decorateRequest('caller');
  app.addHook('onRequest', async (request) => {
    const needed = request.routeOptions.config.role ?? (onlyReads(request) ? 'viewer' : 'operator');
    if (needed === 'public') return;
    const connection = clientConnection(request, key);
    request.caller = { ...identify(request, connection, config), address: connection.address };
    requireRole(request.caller, needed);
  });
}

export function requireRole({ name, role }: Caller, needed: Role, what = 'this'): void {
  if (ROLES.indexOf(role) >= ROLES.indexOf(needed)) return;
  throw new Refusal(403, `${what} takes the role ${needed}, and ${name} has the role ${role}`);
}

function identify(
  { headers }: FastifyRequest,
  { certifiedName, onNetwork }: ClientConnection,
  config: AccessConfig,
): WhoamiReply {
  const { tokens, certificates, allowed_hosts } = config;

  const token = bearerToken(headers.authorization);
  if (token !== undefined && tokens.length > 0) {
    const given = tokenDigest(token);
    const match = tokens.find(({ digest }) => timingSafeEqual(digest, given));
    if (!match) throw new Refusal(401, 'the API token is not known to this server');
    return { name: match.name, role: match.role, authenticated_by: 'token' };
  }

  refuseOtherOrigins(headers);
  if (certifiedName !== undefined) {
    const role = isOpen(config)
      ? 'admin'
      : certificates.find(({ common_name }) => common_name === certifiedName)?.role;
    if (role) return { name: certifiedName, role, authenticated_by: 'certificate' };
  }
  if (!isOpen(config)) throw new Refusal(401, whatIsMissing(config, certifiedName));

  // Programs call a listener on the network by names that we cannot know, such as a Kubernetes Service's.
  if (!onNetwork || allowed_hosts.length > 0 || headers.origin !== undefined) {
    refuseUnknownHost(headers.host, allowed_hosts);
  }
  return { name: 'anonymous', role: 'admin', authenticated_by: 'none' };
}

function whatIsMissing({ tokens }: AccessConfig, certifiedName: string | undefined): string {
  if (tokens.length > 0) {
    return 'this server needs an API token; give sctool --api-token, or set SCYLLA_MANAGER_API_TOKEN';
  }
  return certifiedName === undefined
    ? 'this server needs a client certificate; use HTTPS with --api-cert-file and --api-key-file'
    : `the client certificate of ${JSON.stringify(certifiedName)} has no role; add it to access.certificates`;
}
