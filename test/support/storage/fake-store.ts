import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Provider } from '../../../common/backup-format/location.ts';
import type { ConfigSections, TestStore } from './test-store.ts';

export type Operation =
  | 'put'
  | 'start'
  | 'part'
  | 'commit'
  | 'abort'
  | 'get'
  | 'stat'
  | 'list'
  | 'copy'
  | 'delete'
  | 'lock'
  | 'other';

export interface FakeObject {
  bytes: Buffer;
  /** A test may set it above `bytes.length`, to stand for an object too large to hold. */
  size: number;
  modifiedAt: number;
  version: number;
  metadata: Record<string, string>;
  retention?: { locked: boolean; until: number };
  held?: boolean;
  /** By a lifecycle rule. S3 still lists a thawed object as archived. */
  archive?: 'frozen' | 'thawed';
}

export interface FakeRequest {
  method: string;
  /** Still percent-encoded. */
  path: string;
  query: URLSearchParams;
  headers: Record<string, string | undefined>;
  body: Buffer;
}

export interface Reply {
  status?: number;
  headers?: Record<string, string | number | undefined>;
  body?: Buffer | string;
}

export type Fault =
  /** The connection closes before the request has any effect. */
  | 'drop'
  /** The request takes effect, and then the connection closes. */
  | 'lose-reply'
  /** The connection closes half way through the reply's body. */
  | 'cut-reply'
  /** Half the body, passed off as all of it, as a broken proxy would. */
  | 'shorten-reply'
  /** The reply comes in chunks, without its length. */
  | 'no-length'
  /** No answer at all. */
  | 'stall'
  /** A bit of the request's body changes on the way. */
  | 'flip'
  | { status: number; code: string };

/** Ends a request with the provider's error reply. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message = code,
  ) {
    super(message);
  }
}

/** What the fakes of S3, GCS and Azure share: objects in memory, a record of requests, and faults. */
export abstract class FakeStore implements TestStore {
  abstract readonly provider: Provider;
  abstract readonly config: ConfigSections;
  readonly buckets = new Map<string, Map<string, FakeObject>>();
  readonly requests: (Omit<FakeRequest, 'body'> & { operation: Operation; size: number })[] = [];
  url = '';
  /** Each request waits for this before it has any effect. */
  beforeRequest?: (operation: Operation) => Promise<void>;
  protected readonly lockable = new Set<string>();
  #faults: { operation: Operation; fault: Fault; skip: number; times: number }[] = [];
  #server?: http.Server;
  #versions = 0;

  protected abstract route(request: FakeRequest): [Operation, () => Reply];
  protected abstract refuse(refusal: Refusal): Reply;

  async start(tls?: https.ServerOptions) {
    const serve = (request: IncomingMessage, response: ServerResponse) => {
      const chunks: Buffer[] = [];
      request.on('data', (chunk) => chunks.push(chunk));
      request.on('end', () => void this.#serve(request, Buffer.concat(chunks), response));
    };
    this.#server = tls ? https.createServer(tls, serve) : http.createServer(serve);
    this.#server.keepAliveTimeout = 0;
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    this.url = `${tls ? 'https' : 'http'}://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
    return this;
  }

  async stop() {
    this.#server?.closeAllConnections();
    await new Promise((resolve) => this.#server?.close(resolve));
  }

  async createBucket(name: string, { locks = false } = {}) {
    this.buckets.set(name, new Map());
    if (locks) this.lockable.add(name);
  }

  /** Lets `skip` requests of that kind pass, then spoils the next `times`. */
  inject(operation: Operation, fault: Fault, { skip = 0, times = 1 } = {}) {
    this.#faults.push({ operation, fault, skip, times });
  }

  /** Forgets faults and requests. */
  reset() {
    this.#faults = [];
    this.requests.length = 0;
  }

  requestsFor(operation: Operation) {
    return this.requests.filter((request) => request.operation === operation);
  }

  protected newObject(bytes: Buffer, metadata = {}, size = bytes.length): FakeObject {
    return { bytes, size, metadata, modifiedAt: Date.now(), version: ++this.#versions };
  }

  async #serve(incoming: IncomingMessage, body: Buffer, response: ServerResponse) {
    const [path = '', search] = incoming.url!.split('?');
    const head = {
      method: incoming.method!,
      path,
      query: new URLSearchParams(search),
      headers: incoming.headers as FakeRequest['headers'],
    };
    const [operation, run] = this.route({ ...head, body });
    if (this.beforeRequest) await this.beforeRequest(operation);
    this.requests.push({ ...head, operation, size: body.length });
    const fault = this.#faults.find(
      (rule) => rule.operation === operation && rule.skip-- <= 0 && rule.times-- > 0,
    )?.fault;
    if (fault === 'stall') return;
    if (fault === 'drop') return void response.destroy();
    if (fault === 'flip') body[body.length >> 1]! ^= 1;

    let reply: Reply;
    try {
      if (typeof fault === 'object') throw new Refusal(fault.status, fault.code);
      reply = run();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      reply = this.refuse(error);
    }
    if (fault === 'lose-reply') return void response.destroy();

    const whole = typeof reply.body === 'object' ? reply.body : Buffer.from(reply.body ?? '');
    const half = whole.subarray(0, whole.length >> 1);
    const sent = fault === 'shorten-reply' ? half : whole;
    const headers = Object.entries({
      'content-length': fault === 'no-length' ? undefined : sent.length,
      ...reply.headers,
    });
    response.writeHead(
      reply.status ?? 200,
      Object.fromEntries(headers.filter(([, value]) => value !== undefined)),
    );
    if (fault === 'cut-reply') response.write(half, () => response.destroy());
    else response.end(sent);
  }
}

/** One page of a listing, where the token is the last entry of the page before. */
export function pageOf(
  objects: Map<string, FakeObject>,
  {
    prefix,
    delimiter,
    token,
    limit,
  }: Record<'prefix' | 'delimiter' | 'token' | 'limit', string | null>,
) {
  const entries = new Map<string, FakeObject | undefined>();
  for (const [key, object] of objects) {
    if (!key.startsWith(prefix ?? '')) continue;
    const end = delimiter ? key.indexOf(delimiter, prefix?.length) : -1;
    entries.set(end < 0 ? key : key.slice(0, end + 1), end < 0 ? object : undefined);
  }
  const rest = [...entries.keys()].filter((entry) => entry > (token ?? '')).sort();
  const page = rest.slice(0, Math.min(Number(limit ?? 1000), 1000));
  return {
    objects: page.flatMap((key) => (entries.get(key) ? [{ key, ...entries.get(key)! }] : [])),
    directories: page.filter((entry) => !entries.get(entry)),
    nextToken: rest.length > page.length ? page.at(-1) : undefined,
  };
}

export function contentOf(
  { bytes }: FakeObject,
  range: string | undefined,
  headers: Reply['headers'],
): Reply {
  if (range === undefined) return { body: bytes, headers };
  const start = Number(/^bytes=(\d+)-$/.exec(range)?.[1]);
  if (!(start < bytes.length)) throw new Refusal(416, 'InvalidRange');
  const contentRange = `bytes ${start}-${bytes.length - 1}/${bytes.length}`;
  return {
    status: 206,
    body: bytes.subarray(start),
    headers: { ...headers, 'content-range': contentRange },
  };
}

export function md5(bytes: Buffer) {
  return createHash('md5').update(bytes).digest('base64');
}
