import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { text as readText } from 'node:stream/consumers';
import type { KeyPair } from '../certificates.ts';
import type { ScyllaNode } from '../node.ts';
import type { ClusterState } from '../state.ts';
import { DroppedReply } from '../tap.ts';
import { ACTIONS, type Input } from './actions.ts';
import { AlternatorError, validation } from './errors.ts';
import { checkSignature } from './signature.ts';

export function createAlternatorServer(
  state: ClusterState,
  node: ScyllaNode,
  tls?: KeyPair,
): Server {
  const listener: RequestListener = (request, response) => {
    const { stopping } = node;
    const send = (status: number, body: string): void =>
      void response.writeHead(status, { 'content-type': 'application/x-amz-json-1.0' }).end(body);
    answer(state, node, request).then(
      (body) => send(200, body),
      (error: Error) => {
        if (error instanceof DroppedReply || stopping.aborted) return void response.destroy();
        const { type, status } =
          error instanceof AlternatorError ? error : { type: 'InternalServerError', status: 500 };
        const __type = `com.amazonaws.dynamodb.v20120810#${type}`;
        send(status, JSON.stringify({ __type, message: error.message }));
      },
    );
  };
  return tls ? createHttpsServer(tls, listener) : createServer(listener);
}

async function answer(
  state: ClusterState,
  node: ScyllaNode,
  request: IncomingMessage,
): Promise<string> {
  const { alternator: tap } = state.taps;
  if (request.method === 'GET') {
    const healthy = (): string => `healthy: ${request.headers.host}`;
    return tap.pass({ text: 'ping', node, input: {} }, node.stopping, healthy);
  }
  const body = await readText(request);
  const name = String(request.headers['x-amz-target']).replace('DynamoDB_20120810.', '');
  const credentials = state.settings.alternator?.credentials;
  if (credentials) checkSignature(request, body, credentials);
  const input = parseInput(body);
  return tap.pass({ text: name, node, input }, node.stopping, () => {
    if (Object.hasOwn(ACTIONS, name)) return JSON.stringify(ACTIONS[name]?.(state, input));
    throw new AlternatorError('UnknownOperationException', `Unsupported operation ${name}`);
  });
}

function parseInput(body: string): Input {
  try {
    return JSON.parse(body) as Input;
  } catch {
    throw validation('Parsing JSON failed');
  }
}
