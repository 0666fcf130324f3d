import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import type { z } from 'zod';
import { conflict, unavailable, type DrydockError } from '../../../common/errors.ts';
import type { CallOptions } from '../bucket.ts';
import { withScheme, type Connections } from '../connections.ts';
import { exchange } from '../http-exchange.ts';
import { connectionError, errorForStatus, noSuchBucket, UploadLost } from '../store-errors.ts';
import { authorizer, type Authorize, type GcsConfig } from './gcs-credentials.ts';

export interface GcsRequest extends CallOptions {
  method: string;
  /** A path under the endpoint, or an upload session's whole address. */
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  headers?: Record<string, string>;
  json?: unknown;
  body?: Buffer[];
}

export interface GcsReply {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

/**
 * GCS's JSON API. The SDK supplies credentials only: its own calls cannot be aborted, take no CA,
 * and keep their own copies of every chunk.
 */
export class GcsClient {
  readonly #endpoint: string;
  readonly #config: GcsConfig;
  #authorize: Authorize;
  readonly #connections: Connections;

  constructor(config: GcsConfig, connections: Connections) {
    const endpoint = withScheme(config.endpoint ?? 'storage.googleapis.com');
    this.#endpoint = endpoint.replace(/(\/storage\/v1)?\/*$/, '');
    this.#authorize = authorizer(config);
    this.#config = config;
    this.#connections = connections;
  }

  renewCredentials(): void {
    this.#authorize = authorizer(this.#config);
  }

  /** A reply below 400, with its body still to be read. */
  async open(request: GcsRequest): Promise<IncomingMessage> {
    const authorization = await this.#authorize();
    const reply = await this.#send(request, authorization).catch(lostConnection);
    const { statusCode = 0 } = reply;
    if (statusCode < 300 || statusCode === 308) return reply;
    const error = errorForReply(statusCode, await text(reply).catch(lostConnection));
    const isSessionGone =
      !request.path.startsWith('/') && (statusCode === 404 || statusCode === 410);
    throw isSessionGone ? new UploadLost('GCS no longer knows the upload', error) : error;
  }

  async call(request: GcsRequest): Promise<GcsReply> {
    const reply = await this.open(request);
    const body = await text(reply).catch(lostConnection);
    return { status: reply.statusCode ?? 0, headers: reply.headers, body };
  }

  async callFor<Value>(schema: z.ZodType<Value>, request: GcsRequest): Promise<Value> {
    return parseReply(schema, await this.call(request));
  }

  #send(request: GcsRequest, authorization: Record<string, string>): Promise<IncomingMessage> {
    const { method, path, query = {}, json, signal } = request;
    const url = new URL(path.startsWith('/') ? this.#endpoint + path : path);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const body = json === undefined ? (request.body ?? []) : [Buffer.from(JSON.stringify(json))];
    const headers = {
      ...authorization,
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...request.headers,
    };
    const target = { origin: url, path: url.pathname + url.search };
    return exchange(this.#connections, { ...target, method, headers, body, signal });
  }
}

export function parseReply<Value>(schema: z.ZodType<Value>, { body }: GcsReply): Value {
  try {
    return schema.parse(JSON.parse(body));
  } catch (error) {
    throw unavailable('the reply was cut off, or is not from GCS', error);
  }
}

function lostConnection(error: unknown): never {
  throw connectionError(error);
}

function errorForReply(status: number, body: string): DrydockError {
  const message = messageIn(body);
  if (status === 404 && /bucket does not exist/i.test(message)) return noSuchBucket();
  if (status === 403 && /\b(subject to .*retention|under active .*hold)/i.test(message)) {
    return conflict(message);
  }
  if (status === 400 && /MD5/.test(message)) return unavailable(message);
  return errorForStatus('gcs', status, message);
}

function messageIn(body: string): string {
  try {
    return (JSON.parse(body) as { error: { message?: string } }).error.message ?? '';
  } catch {
    return body.trim().split('\n')[0]?.slice(0, 200) ?? '';
  }
}
