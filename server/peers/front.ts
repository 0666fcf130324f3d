import { once } from 'node:events';
import { request as sendRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { errorCodes, type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import { messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import { forwardingHeaders } from '../api/access/client-connection.ts';
import { clientGone, createHttpApp, errorBody } from '../api/http-app.ts';
import type { Apis } from '../api/listeners.ts';
import type { ServerKey } from '../store/server-key.ts';
import { LISTENER_HEADER, type Listener } from './peer-link.ts';

export interface FrontParts {
  /** Waits out a change of leader. The connection is closed if the leader changes again. */
  connectToLeader: (signal: AbortSignal) => Promise<Duplex>;
  /** Defined while this server leads. */
  leaderMetrics: () => Registry | undefined;
  withProcessMetrics: boolean;
  key: ServerKey;
  log: Logger;
}

/**
 * What each of several servers has on its own ports. Only the leader knows the present state of
 * tasks, so it answers every request, and decides who may make it.
 */
export function createFront(parts: FrontParts): Apis {
  const metrics = new Registry();
  if (parts.withProcessMetrics) collectDefaultMetrics({ register: metrics });
  const leads = new Gauge({
    name: 'scylla_manager_server_leader',
    help: '1 on the server that runs the tasks, and 0 on the others that share its state.',
    registers: [metrics],
  });

  const metricsApi = passingOn(createHttpApp(parts.log), 'metrics', parts);
  metricsApi.get('/metrics', async (_request, reply) => {
    const ofLeader = parts.leaderMetrics();
    leads.set(ofLeader ? 1 : 0);
    const texts = await Promise.all([metrics.metrics(), ofLeader?.metrics() ?? '']);
    return reply.type(metrics.contentType).send(texts.join('\n'));
  });

  return {
    async managerApi(https) {
      const app = passingOn(createHttpApp(parts.log, https), 'manager', parts);
      return app.get('/ping', async (_request, reply) => reply.code(204).send());
    },
    metricsApi,
    metrics,
  };
}

/** Passes on every request for which the app has no route. */
function passingOn(app: FastifyInstance, listener: Listener, parts: FrontParts): FastifyInstance {
  return app.addHook('onRequest', async (request, reply) => {
    if (!request.is404) return undefined;
    if (Number(request.headers['content-length']) > (app.initialConfig.bodyLimit ?? Infinity))
      throw new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE();
    try {
      const answer = await askLeader(request, reply, listener, parts);
      reply.code(answer.statusCode ?? 502).headers(endToEnd(answer.headers));
      return reply.send(answer);
    } catch (error) {
      return reply
        .code(503)
        .header('retry-after', 1)
        .send(errorBody(messageOf(error), request));
    }
  });
}

async function askLeader(
  request: FastifyRequest,
  reply: FastifyReply,
  listener: Listener,
  { connectToLeader, key }: FrontParts,
): Promise<IncomingMessage> {
  const signal = clientGone(reply);
  const socket = await connectToLeader(signal);
  const passedOn = sendRequest({
    createConnection: () => socket,
    method: request.method,
    path: request.url,
    headers: {
      ...request.headers,
      ...forwardingHeaders(request, key),
      [LISTENER_HEADER]: listener,
      // A leader that closed on a body it had not read would cut off its own refusal.
      connection: 'keep-alive',
    },
    signal,
  });
  // An error after the reply has begun reaches the client through the reply's stream.
  request.raw.pipe(passedOn.on('error', () => undefined));
  // The leader may refuse a request without reading its body, which the client is still sending.
  passedOn.once('close', () => request.raw.unpipe().resume());
  try {
    const [answer] = await once(passedOn, 'response');
    return (answer as IncomingMessage).once('close', () => socket.destroy());
  } catch (error) {
    throw new Error(
      `the leader was lost before it answered (${messageOf(error)}); check whether the request took effect before you repeat it`,
      { cause: error },
    );
  }
}

function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const { connection: _a, 'keep-alive': _b, 'transfer-encoding': _c, ...rest } = headers;
  return rest;
}
