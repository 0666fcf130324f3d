import http from 'node:http';
import type { RequestOptions } from 'node:https';
import type { SecureContext, TLSSocket } from 'node:tls';
import { formatDuration } from '../time/duration.ts';

export interface HttpRequest extends RequestOptions {
  body?: string;
  secureContext?: SecureContext;
  /** For the whole exchange. Without it there is no limit: some admin calls block for hours. */
  timeoutMs?: number;
  /** Judges the peer of a TLS connection, new or pooled. If it rejects, nothing is sent. */
  verify?: (socket: TLSSocket) => Promise<void>;
}

export interface HttpReply {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: string;
}

/** One exchange with a text body. Unlike `fetch`, it has no hidden time limits and takes TLS options. */
export async function httpRequest(
  url: string,
  { body, timeoutMs, verify, ...options }: HttpRequest = {},
): Promise<HttpReply> {
  // Loading TLS is a large part of sctool's start-up time, and it seldom needs it.
  const protocol = url.startsWith('https:') ? await import('node:https') : http;
  let timer: NodeJS.Timeout | undefined;
  return new Promise<HttpReply>((resolve, reject) => {
    const request = protocol.request(url, options, (response) => {
      const chunks: Buffer[] = [];
      response.on('data', (chunk: Buffer) => chunks.push(chunk));
      response.on('error', reject);
      response.on('end', () =>
        resolve({
          status: response.statusCode ?? 0,
          headers: response.headers,
          body: Buffer.concat(chunks).toString(),
        }),
      );
    });
    request.on('error', reject);
    if (timeoutMs !== undefined) {
      timer = setTimeout(() => {
        const limit = timeoutMs < 1000 ? `${timeoutMs}ms` : formatDuration(timeoutMs);
        request.destroy(
          Object.assign(new Error(`no answer within ${limit}`), { code: 'ETIMEDOUT' }),
        );
      }, timeoutMs);
    }
    if (!verify) return void request.end(body);
    request.once('socket', (socket: TLSSocket) => {
      const send = (): void =>
        void verify(socket).then(
          () => request.end(body),
          (error: Error) => request.destroy(error),
        );
      // An agent may hand over a connection that has been in use, without marking it as reused.
      if (socket.getPeerFinished() && socket.getFinished()) send();
      else socket.once('secureConnect', send);
    });
  }).finally(() => clearTimeout(timer));
}
