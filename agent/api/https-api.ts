import { timingSafeEqual } from 'node:crypto';
import type { Server } from 'node:https';
import type { SecureContextOptions } from 'node:tls';
import { fastify, type FastifyInstance } from 'fastify';
import { Counter, type Registry } from 'prom-client';
import { MiB } from '../../common/byte-size.ts';
import { httpStatusOf, kindOf, messageOf } from '../../common/errors.ts';
import { bearerToken, tokenDigest } from '../../common/network/bearer-token.ts';
import type { Logger } from '../../common/service/logger.ts';
import { VERSION } from '../../common/version.ts';
import { EPOCH_HEADER, NODE_API_PREFIX } from '../../openapi/node-api/operation.ts';
import { unknownOperation, type Dispatcher } from './dispatcher.ts';
import type { EpochFence } from './epoch-fence.ts';

export interface HttpsApiParts {
  dispatch: Dispatcher;
  fence: EpochFence;
  authToken: string;
  tls: SecureContextOptions;
  metrics: Registry;
  log: Logger;
}

const OPEN_ROUTES = new Set(['/ping', '/version']);

export function createHttpsApi({
  dispatch,
  fence,
  authToken,
  tls,
  metrics,
  log,
}: HttpsApiParts): FastifyInstance<Server> {
  const api = fastify({ https: tls, bodyLimit: 64 * MiB, forceCloseConnections: true });
  const replies = new Counter({
    name: 'scylla_manager_agent_http_status_code',
    help: 'Replies of the agent API.',
    labelNames: ['method', 'path', 'code'],
    registers: [metrics],
  });

  const expected = tokenDigest(authToken);
  api.addHook('onRequest', async (request, reply) => {
    if (OPEN_ROUTES.has(request.routeOptions.url ?? '')) return;
    const token = bearerToken(request.headers.authorization) ?? '';
    if (!timingSafeEqual(tokenDigest(token), expected))
      await reply.code(401).send({ message: 'unauthorized', code: 401 });
  });
  api.addHook('onResponse', async (request, reply) => {
    // Only paths that exist become labels, or a stranger could fill the memory with series.
    const path =
      reply.statusCode < 300 ? request.url.split('?')[0] : (request.routeOptions.url ?? '');
    replies.inc({ method: request.method, path, code: reply.statusCode });
  });

  api.get('/ping', (_request, reply) => reply.code(204).send());
  api.get('/version', () => ({ version: VERSION }));
  api.post<{ Params: { '*': string } }>(`${NODE_API_PREFIX}/*`, async (request, reply) => {
    const hungUp = new AbortController();
    reply.raw.on('close', () => {
      if (!reply.raw.writableEnded) hungUp.abort(new Error('the server hung up'));
    });
    const superseded = await fence.admit(request.headers[EPOCH_HEADER]?.toString());
    const context = { signal: hungUp.signal, superseded, log };
    const answer = await dispatch(`/${request.params['*']}`, request.body, context);
    // Fastify would send a reply that is a string as plain text.
    return reply.type('application/json').send(JSON.stringify(answer));
  });

  api.setNotFoundHandler((request, reply) =>
    reply.code(404).send({ kind: 'failed', message: unknownOperation(request.url).message }),
  );
  api.setErrorHandler((error, request, reply) => {
    log.warn({ path: request.url }, messageOf(error));
    return reply.code(httpStatusOf(error)).send({ kind: kindOf(error), message: messageOf(error) });
  });
  return api;
}
