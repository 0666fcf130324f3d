import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { KiB } from '../../common/byte-size.ts';
import { sumOf } from '../../common/sum.ts';
import type { CallOptions } from './bucket.ts';
import type { Connections } from './connections.ts';
import { noSuchObject } from './store-errors.ts';

export interface Exchange extends CallOptions {
  /** Only its scheme, host and port count. */
  origin: URL;
  method: string;
  /** With the query, and sent exactly as it is. */
  path: string;
  headers: Record<string, string>;
  body?: Buffer[];
}

// TLS encrypts a whole write into fresh memory. A slice of this size stays in the CPU's cache.
const SLICE = 256 * KiB;

/** Sends one request. The reply, of any status, has its body still to be read. */
export function exchange(
  connections: Connections,
  { origin, method, path, headers, body = [], signal }: Exchange,
): Promise<IncomingMessage> {
  const isSecure = origin.protocol === 'https:';
  return new Promise((resolve, reject) => {
    const request = (isSecure ? https : http).request({
      agent: isSecure ? connections.https : connections.http,
      host: origin.hostname.replace(/^\[|\]$/g, ''),
      port: origin.port,
      method,
      path,
      headers: {
        ...headers,
        'user-agent': connections.userAgent ?? 'drydock',
        'content-length': sumOf(body, (piece) => piece.length),
      },
      signal,
    });
    request.on('error', reject);
    request.on('response', (reply) => {
      // A store may refuse before it has all of the body, whose buffer is then lent to others.
      if (!request.writableEnded) reply.once('close', () => request.destroy());
      resolve(reply);
    });
    writeSlices(request, body.flatMap(slicesOf));
  });
}

export function slicesOf(bytes: Buffer): Buffer[] {
  return Array.from({ length: Math.ceil(bytes.length / SLICE) }, (_, index) =>
    bytes.subarray(index * SLICE, (index + 1) * SLICE),
  );
}

function writeSlices(request: ClientRequest, slices: Buffer[]): void {
  const slice = slices.shift();
  if (slices.length === 0) request.end(slice);
  else request.write(slice, (error) => error ?? writeSlices(request, slices));
}

/** A reply's whole body: for listings and errors, never for data. */
export function readReply(reply: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    reply.on('data', (chunk: Buffer) => chunks.push(chunk));
    reply.on('error', reject);
    reply.on('end', () => resolve(Buffer.concat(chunks)));
  });
}

/** Of the whole object that a reply carries from `offset` on. A proxy may have dropped the length. */
export async function sizeOfObject(
  reply: IncomingMessage,
  offset: number,
  lookUp: () => Promise<{ size: number } | undefined>,
): Promise<number> {
  const length = reply.headers['content-length'];
  if (length !== undefined) return offset + Number(length);
  try {
    const object = await lookUp();
    if (!object) throw noSuchObject();
    return object.size;
  } catch (error) {
    reply.on('error', () => undefined).destroy();
    throw error;
  }
}
