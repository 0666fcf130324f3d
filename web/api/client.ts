import { MINUTE } from '../../common/time/duration.ts';
import type { ApiError } from '../../openapi/manager-api/wire-values.ts';

// Relative, so that a proxy may serve the dashboard and the API below any path.
const API = 'api/v1';

const TOKEN_KEY = 'drydock-token';
const TIMEOUT_MS = 2 * MINUTE;

/** Tells of `changed` after an action, and of `unauthorized` when a token is refused. */
export const apiEvents = new EventTarget();

export class RequestError extends Error {
  /** 0 if there was no reply. */
  readonly status: number;
  readonly traceId: string | undefined;

  constructor(message: string, status: number, traceId?: string) {
    super(message);
    this.status = status;
    this.traceId = traceId;
  }
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** The token lasts as long as the tab. */
export function setToken(token: string | undefined): void {
  if (token === undefined) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
}

export function withQuery(path: string, query: Record<string, string | number | boolean>): string {
  const pairs = Object.entries(query).map(([name, value]) => [name, String(value)]);
  return `${path}?${new URLSearchParams(pairs).toString()}`;
}

export function get<Reply>(path: string, signal: AbortSignal): Promise<Reply> {
  return request(path, { signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]) });
}

export async function put(path: string, body?: unknown): Promise<void> {
  try {
    await request(path, {
      method: 'PUT',
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } finally {
    apiEvents.dispatchEvent(new Event('changed'));
  }
}

async function request<Reply>(path: string, init: RequestInit): Promise<Reply> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = {
    ...(token !== null && { authorization: `Bearer ${token}` }),
    ...(init.body !== undefined && { 'content-type': 'application/json' }),
  };
  let reply: Response;
  let text: string;
  try {
    reply = await fetch(API + path, { ...init, headers, cache: 'no-store' });
    text = await reply.text();
  } catch {
    throw new RequestError('the server does not answer', 0);
  }
  if (reply.status === 401 && path !== '/whoami')
    apiEvents.dispatchEvent(new Event('unauthorized'));
  const body = parseBody(text, reply.status);
  if (reply.ok) return body as Reply;
  const { message, trace_id } = (body ?? {}) as Partial<ApiError>;
  throw new RequestError(message ?? `the server answered ${reply.status}`, reply.status, trace_id);
}

function parseBody(text: string, status: number): unknown {
  try {
    return text.trim() === '' ? null : JSON.parse(text);
  } catch {
    throw new RequestError(
      `something other than the server answered, with status ${status}`,
      status,
    );
  }
}
