import { randomBytes } from 'node:crypto';
import type { ServerOptions } from 'node:https';
import {
  fastify,
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
} from 'fastify';
import type { z } from 'zod';
import { MiB } from '../../common/byte-size.ts';
import { DrydockError, httpStatusOf, inContext, invalid, messageOf } from '../../common/errors.ts';
import { isTooDeep, MAX_REQUEST_BYTES, TOO_DEEP } from '../../common/limits.ts';
import type { Logger } from '../../common/service/logger.ts';
import { WARNINGS_HEADER } from '../../openapi/manager-api/wire-constants.ts';
import type { ApiError } from '../../openapi/manager-api/wire-values.ts';
import { parseInput } from '../tasks/parse-input.ts';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE'] as const;
// Node's HTTP client refuses a reply with more than 16 KiB of headers.
const WARNINGS_LIMIT_BYTES = 12_000;

/** An app with ScyllaDB Manager's conventions for bodies, errors and unknown routes. */
export function createHttpApp(log: Logger, https?: ServerOptions): FastifyInstance {
  const app = fastify({
    https: https ?? null,
    bodyLimit: MAX_REQUEST_BYTES,
    genReqId: () => randomBytes(16).toString('base64url'),
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 4096 },
    frameworkErrors: (error, request, reply) => void sendError(log, error, request, reply),
  }) as unknown as FastifyInstance;

  // A dry run is a GET with a body, and clients do not always say that a body is JSON.
  app.addHttpMethod('GET', { hasBody: true, overrideExisting: true });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    '*',
    { parseAs: 'string' },
    async (_request: FastifyRequest, text: string) => {
      const body = parseJson(text);
      if (isTooDeep(body)) throw invalid(`malformed request: the body is ${TOO_DEEP}`);
      return body;
    },
  );
  app.setValidatorCompiler<z.ZodType>(({ schema }) => (data) => {
    try {
      return { value: parseInput(schema, data) };
    } catch (error) {
      return { error: inContext('malformed request', error) };
    }
  });
  app.setReplySerializer((payload) => `${JSON.stringify(payload)}\n`);
  app.setSerializerCompiler(() => JSON.stringify);

  app.setErrorHandler((error, request, reply) => sendError(log, error, request, reply));
  app.setNotFoundHandler((request, reply) => {
    const [url = ''] = request.url.split('?');
    const allowed = METHODS.filter((method) => app.findRoute({ method, url }));
    if (allowed.length > 0) return reply.code(405).header('allow', allowed.join(', ')).send();
    return reply.code(404).send(errorBody(`no route ${url}; see /api/v1/docs`, request));
  });
  app.addHook('onResponse', async ({ id, method, url }, { statusCode, elapsedTime }) => {
    const fields = { trace_id: id, method, url, status: statusCode, ms: Math.round(elapsedTime) };
    log[method === 'GET' ? 'debug' : 'info'](fields, 'request');
  });
  // A connection that was busy when the server began to close would otherwise stay open, idle.
  app.addHook('onResponse', async () => {
    if (!app.server.listening) setImmediate(() => app.server.closeIdleConnections());
  });
  return app;
}

/** Aborted when the client stops waiting for the reply. */
export function clientGone(reply: FastifyReply): AbortSignal {
  const controller = new AbortController();
  reply.raw.once('close', () => {
    if (!reply.raw.writableFinished) controller.abort(invalid('the client closed the connection'));
  });
  return controller.signal;
}

export function addWarnings(reply: FastifyReply, warnings: readonly string[]): void {
  for (let shown = warnings.length; shown > 0; shown = Math.floor(shown / 2)) {
    const more = shown < warnings.length ? [`and ${warnings.length - shown} more warnings`] : [];
    const texts = [...warnings.slice(0, shown).map((text) => text.slice(0, 2000)), ...more];
    const value = encodeURIComponent(JSON.stringify(texts));
    if (value.length <= WARNINGS_LIMIT_BYTES) return void reply.header(WARNINGS_HEADER, value);
  }
}

function parseJson(text: string): unknown {
  try {
    return text.trim() === '' ? undefined : JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch (error) {
    // The parser's message quotes the body, which may hold a password.
    const position = /at position \d+/.exec(messageOf(error))?.[0];
    throw invalid(`malformed request: the body is not valid JSON${position ? ` ${position}` : ''}`);
  }
}

function sendError(
  log: Logger,
  error: unknown,
  request: FastifyRequest,
  reply: FastifyReply,
): FastifyReply {
  const known = error instanceof DrydockError;
  const status = known ? httpStatusOf(error) : ((error as FastifyError).statusCode ?? 500);
  const message =
    status === 413
      ? `the request's body is larger than ${MAX_REQUEST_BYTES / MiB} MiB`
      : messageOf(error);
  const { id, method, url } = request;
  const fields = {
    trace_id: id,
    method,
    url,
    status,
    err: known || status < 500 ? undefined : error,
  };
  log[status < 500 ? 'info' : 'error'](fields, message);
  if (status === 401) reply.header('www-authenticate', 'Bearer');
  return reply.code(status).send(errorBody(message, request));
}

export function errorBody(message: string, request: FastifyRequest): ApiError {
  return { message, details: '', trace_id: request.id };
}
