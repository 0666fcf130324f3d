import type { IncomingMessage } from 'node:http';
import { PutObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { getEndpointFromInstructions } from '@smithy/core/endpoints';
import { buildQueryString, escapeUriPath } from '@smithy/core/protocols';
import type { CallOptions } from '../bucket.ts';
import type { Connections } from '../connections.ts';
import { exchange, readReply } from '../http-exchange.ts';
import { textOf } from './s3-listing.ts';

export interface DirectRequest extends CallOptions {
  method: 'GET' | 'PUT';
  /** Absent for the bucket itself. */
  key?: string;
  query?: Record<string, string | number | undefined>;
  headers?: Record<string, string | undefined>;
  body?: Buffer;
}

/** Gives a reply below 300, with its body still to be read. Its errors look like the SDK's. */
export type DirectSender = (request: DirectRequest) => Promise<IncomingMessage>;

/**
 * For the requests that a node makes by the thousand: the SDK spends a millisecond on each. It still
 * supplies the address, the credentials and the signature.
 */
export async function directSender(
  { config }: S3Client,
  bucket: string,
  connections: Connections,
): Promise<DirectSender> {
  const { url, properties } = await getEndpointFromInstructions(
    { Bucket: bucket },
    PutObjectCommand,
    { ...config, disableS3ExpressSessionAuth: true },
  );
  const [scheme] = properties?.authSchemes ?? [];
  const signer = await config.signer(scheme);
  const scope = { signingRegion: scheme?.signingRegion, signingService: scheme?.signingName };
  const root = url.pathname.replace(/\/$/, '');

  return async ({ method, key = '', body, signal, ...request }) => {
    const path = `${root}/${escapeUriPath(key)}`;
    const query = definedEntries(request.query);
    const headers = definedEntries(request.headers);
    headers.host = url.host;
    // A body has its own checksum; hashing it again for the signature costs a third more time.
    if (body) headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
    const { protocol, hostname } = url;
    const signingDate = new Date(Date.now() + config.systemClockOffset);
    const signed = await signer.sign(
      { method, protocol, hostname, path, query, headers },
      { ...scope, signingDate },
    );
    const search = buildQueryString(query);
    const reply = await exchange(connections, {
      origin: url,
      method,
      path: search === '' ? path : `${path}?${search}`,
      headers: signed.headers,
      body: body && [body],
      signal,
    });
    if ((reply.statusCode ?? 0) < 300) return reply;
    throw refusal(reply, String(await readReply(reply)));
  };
}

function refusal({ statusCode, headers }: IncomingMessage, xml: string): Error {
  return Object.assign(new Error(textOf(xml, 'Message') ?? ''), {
    name: textOf(xml, 'Code') ?? 'Unknown',
    $metadata: { httpStatusCode: statusCode },
    $response: { headers },
  });
}

function definedEntries(values: DirectRequest['query'] = {}): Record<string, string> {
  const defined: Record<string, string> = {};
  for (const [name, value] of Object.entries(values)) {
    if (value !== undefined) defined[name] = String(value);
  }
  return defined;
}
