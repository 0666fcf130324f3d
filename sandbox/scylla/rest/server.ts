import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { unescape } from 'node:querystring';
import { text as readText } from 'node:stream/consumers';
import type { RestRequest } from '../activity.ts';
import type { ScyllaNode } from '../node.ts';
import type { ClusterState } from '../state.ts';
import { DroppedReply, InjectedFailure } from '../tap.ts';
import { badRequest, Call, HttpError, type Route } from './route.ts';
import { parametersOf, routesOf } from './routes.ts';

// A repair of thousands of ranges has them all in its query string.
const MAX_HEADER_BYTES = 2 ** 22;

export function createRestServer(state: ClusterState, node: ScyllaNode): Server {
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES }, (request, response) => {
    answer(state, node, request, response).catch(() => response.destroy());
  });
  // ScyllaDB does not close idle connections.
  server.keepAliveTimeout = 0;
  return server;
}

async function answer(
  state: ClusterState,
  node: ScyllaNode,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const { method = '', url = '' } = request;
  const { stopping } = node;
  const [rawPath = '', search] = url.split(/\?(.*)/);
  const query = Object.fromEntries(new URLSearchParams(search));
  const text = `${method} ${unescape(url)}`;
  const event: RestRequest = { text, node, method, path: unescape(rawPath), query };
  const body = await readText(request);

  let reply: unknown;
  try {
    reply = await state.taps.rest.pass(event, stopping, () => {
      const { route, captured } = findRoute(node, `${method} ${rawPath}`);
      const parameters = { ...knownParameters(state, node, route, query), ...captured };
      return route.handle(new Call(state, node, route, parameters, body));
    });
    event.status = 200;
  } catch (error) {
    if (error instanceof DroppedReply || stopping.aborted) throw error;
    if (error instanceof HttpError) event.status = error.status;
    else if (error instanceof InjectedFailure) event.status = error.code ?? 500;
    else state.violation(node, `the simulator failed at ${text}: ${(error as Error).stack}`);
    event.status ??= 500;
    reply = { message: (error as Error).message, code: event.status };
  }
  response.writeHead(event.status, { 'content-type': 'application/json' });
  response.end(JSON.stringify(reply));
}

function findRoute(
  node: ScyllaNode,
  target: string,
): { route: Route; captured: Record<string, string> } {
  // The one parameter that 5.4 takes as it comes.
  const encoded = /^GET \/storage_service\/tokens\/(.*%.*)/.exec(target)?.[1];
  if (encoded !== undefined && !node.release.has('6.0'))
    throw new HttpError(500, `std::invalid_argument (${encoded})`);
  const segments = target.replace(/\/$/, '').split('/');
  for (const route of routesOf(node.release)) {
    const pattern = route.route.split('/');
    const captured: Record<string, string> = {};
    const fits = (part: string, index: number): boolean => {
      if (!part.startsWith('{')) return part === segments[index];
      captured[part.slice(1, -1)] = unescape(segments[index] ?? '');
      return true;
    };
    if (pattern.length === segments.length && pattern.every(fits)) return { route, captured };
  }
  throw new HttpError(404, 'Not found');
}

function knownParameters(
  state: ClusterState,
  node: ScyllaNode,
  route: Route,
  query: Record<string, string>,
): Record<string, string> {
  const missing = route.required?.find((name) => !query[name]);
  if (missing !== undefined) throw badRequest(`Missing mandatory parameter '${missing}'`);
  const known = parametersOf(route, node.release);
  for (const name of Object.keys(query).filter((each) => !known.includes(each))) {
    if (route.strict && node.release.has('6.0')) {
      throw badRequest(`option ${name} is not supported`);
    }
    const ignored = `${name}, which ScyllaDB ${node.release.name} ignores`;
    state.violation(node, `${route.route} has the parameter ${ignored}`);
  }
  return Object.fromEntries(
    Object.entries(query).filter(([name, value]) => value !== '' && known.includes(name)),
  );
}
