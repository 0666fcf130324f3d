import type { IncomingHttpHeaders } from 'node:http';
import { failed, invalid } from '../../common/errors.ts';
import { WARNINGS_HEADER } from '../../openapi/manager-api/wire-constants.ts';
import type { globalFlags } from '../flags/common-flags.ts';
import type { FlagValues } from '../flags/flag.ts';
import { readUserFile } from '../flags/user-file.ts';
import { printToStderr, printWarnings } from '../terminal.ts';
import { ApiError } from './api-error.ts';
import { defaultApiUrl, parseApiUrl } from './api-url.ts';
import { exchange } from './transport.ts';

export type Query = Readonly<
  Record<string, string | number | boolean | readonly string[] | undefined>
>;

export interface Request {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  query?: Query;
  body?: unknown;
  /** Without it there is no limit, since some calls rightly take minutes. */
  timeoutMs?: number;
}

export interface Reply {
  headers: IncomingHttpHeaders;
  /** The parsed body; `null` if it is empty. */
  body: unknown;
}

/** Sends one request, prints the server's warnings, and throws unless the answer is a success. */
export type Connection = (request: Request) => Promise<Reply>;

export function connect(flags: FlagValues<typeof globalFlags>): Connection {
  return async ({ method, path, query = {}, body, timeoutMs }) => {
    const url = parseApiUrl(flags['api-url'] || defaultApiUrl());
    // A URL resolves these, so a task named ".." would stand for what contains it.
    if (/\/\.\.?(\/|$)/.test(path)) throw invalid('"." and ".." are not names; give the ID');
    url.pathname = url.pathname.replace(/\/+$/, '') + path;
    for (const [key, value] of Object.entries(query)) {
      if (value !== undefined && String(value) !== '') url.searchParams.set(key, String(value));
    }
    const payload = body === undefined ? undefined : JSON.stringify(body);

    dump(`${method} ${url.origin}${url.pathname}${url.search}`, payload);
    const {
      status,
      headers,
      body: text,
    } = await exchange(url, {
      method,
      body: payload,
      timeoutMs,
      headers: authorization(flags['api-token']),
      ca: flags['api-ca-file'] ? readCaFile(flags['api-ca-file'], url) : undefined,
      cert: flags['api-cert-file'] && readUserFile(flags['api-cert-file']),
      key: flags['api-key-file'] && readUserFile(flags['api-key-file']),
    });
    dump(`HTTP ${status}`, text);

    if (status >= 300) throw new ApiError(url, status, text);
    printWarnings(warningsIn(headers));
    return { headers, body: parseBody(url, text) };
  };
}

function authorization(given = ''): Record<string, string> {
  const token = given.trim();
  if (/[^!-~]/.test(token)) throw invalid('--api-token: a token is ASCII, without spaces');
  return token === '' ? {} : { authorization: `Bearer ${token}` };
}

// Either mistake would leave the user believing that the server is checked.
function readCaFile(path: string, url: URL): string {
  if (url.protocol !== 'https:') throw invalid('--api-ca-file needs an https:// --api-url');
  const pem = readUserFile(path);
  if (pem.includes('CERTIFICATE-----')) return pem;
  throw invalid(`--api-ca-file: ${path} holds no PEM certificate`);
}

function parseBody(url: URL, text: string): unknown {
  try {
    return text === '' ? null : JSON.parse(text);
  } catch (error) {
    throw failed(
      `${url.origin}${url.pathname} did not answer with JSON; check that --api-url names the server's API and ends in /api/v1`,
      error,
    );
  }
}

function warningsIn(headers: IncomingHttpHeaders): string[] {
  const header = headers[WARNINGS_HEADER];
  return typeof header === 'string' ? (JSON.parse(decodeURIComponent(header)) as string[]) : [];
}

const SECRET =
  /("(?:auth_token|password|alternator_secret_access_key|ssl_user_key_file)":)"(?:[^"\\]|\\.)+"/g;

// Dumps end up in bug reports, so secrets are masked.
function dump(heading: string, body = ''): void {
  if (process.env.SCTOOL_DUMP_HTTP !== 'true') return;
  printToStderr(`${heading}\n${body.trimEnd().replace(SECRET, '$1"***"')}\n\n`);
}
