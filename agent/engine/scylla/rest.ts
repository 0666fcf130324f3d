import { Agent } from 'node:http';
import { z } from 'zod';
import {
  DrydockError,
  failed,
  messageOf,
  unavailable,
  type ErrorKind,
} from '../../../common/errors.ts';
import { formatHostPort, type HostPort } from '../../../common/network/address.ts';
import { httpRequest } from '../../../common/network/http-request.ts';
import { MINUTE, SECOND } from '../../../common/time/duration.ts';

export interface RestOptions {
  /** Lists are joined with commas; undefined values are left out. */
  query?: Record<string, string | number | boolean | readonly string[] | undefined>;
  body?: unknown;
  signal?: AbortSignal;
  /** For a call that blocks until its work is done. Others get a time limit. */
  blocks?: boolean;
}

/** ScyllaDB answered with an error. Many lasting ones have status 500, so callers read `reason`. */
export class ScyllaRefusal extends DrydockError {
  readonly status: number;
  readonly reason: string;

  constructor(request: string, status: number, reason: string) {
    super(kindOfRefusal(status, reason), `ScyllaDB refused ${request}: ${reason}`);
    this.status = status;
    this.reason = reason;
  }
}

function kindOfRefusal(status: number, reason: string): ErrorKind {
  if (
    /can't find a (keyspace|column family)|(keyspace|column family) '.*' (not found|does not exist)/i.test(
      reason,
    )
  )
    return 'not_found';
  // A node that is starting has not yet registered all its routes.
  return status === 404 || /not ready yet/.test(reason) ? 'unavailable' : 'failed';
}

export function isRefusal(error: unknown, reason: RegExp): error is ScyllaRefusal {
  return error instanceof ScyllaRefusal && reason.test(error.reason);
}

/** A path whose interpolated names are percent-encoded, but for colons, which 5.4 does not decode. */
export function route(parts: TemplateStringsArray, ...names: string[]): string {
  return String.raw(parts, ...names.map((name) => encodeURIComponent(name).replaceAll('%3A', ':')));
}

/** ScyllaDB sends most maps as a list of pairs. */
export function pairs<Value extends z.ZodType>(
  value: Value,
): z.ZodArray<z.ZodObject<{ key: z.ZodString; value: Value }>> {
  return z.array(z.object({ key: z.string(), value }));
}

/** The local node's REST API. */
export class ScyllaRest {
  readonly #origin: string;
  readonly #pool = new Agent({ keepAlive: true, timeout: 5 * SECOND });

  constructor(api: HostPort) {
    this.#origin = `http://${formatHostPort(api)}`;
  }

  get<Reply extends z.ZodType>(
    path: string,
    reply: Reply,
    options?: RestOptions,
  ): Promise<z.output<Reply>> {
    return this.request('GET', path, reply, options);
  }

  /** For a call whose reply is empty. */
  async send(method: 'POST' | 'DELETE', path: string, options?: RestOptions): Promise<void> {
    await this.request(method, path, z.unknown(), options);
  }

  async request<Reply extends z.ZodType>(
    method: string,
    path: string,
    reply: Reply,
    { query = {}, body, signal, blocks }: RestOptions = {},
  ): Promise<z.output<Reply>> {
    const search = Object.entries(query)
      .flatMap(([name, value]) =>
        value === undefined ? [] : `${name}=${encodeURIComponent(String(value))}`,
      )
      .join('&');
    const answer = await httpRequest(`${this.#origin}${path}${search && '?'}${search}`, {
      method,
      signal,
      // Only reads are pooled: a change that met a stale socket could not be told from one that ran.
      agent: method === 'GET' ? this.#pool : false,
      timeoutMs: blocks ? undefined : 5 * MINUTE,
      ...(body === undefined
        ? {}
        : { body: JSON.stringify(body), headers: { 'content-type': 'application/json' } }),
    }).catch((error: unknown) => {
      signal?.throwIfAborted();
      throw unavailable(
        `ScyllaDB's REST API at ${this.#origin} does not answer (${messageOf(error)}); check that the node is running`,
        error,
      );
    });

    const json = parseJson(answer.body);
    if (answer.status !== 200) {
      const reason = z.object({ message: z.string() }).safeParse(json).data?.message ?? answer.body;
      throw new ScyllaRefusal(`${method} ${path}`, answer.status, reason);
    }
    const parsed = reply.safeParse(json);
    if (parsed.success) return parsed.data;
    throw failed(
      `unexpected reply from ScyllaDB to ${method} ${path}: ${answer.body.slice(0, 200)}`,
      parsed.error,
    );
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
