// An S3 store that checks nothing and keeps no data, so that it costs as little as it can.
import { randomUUID } from 'node:crypto';
import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { elementsOf, toXml } from '../../support/storage/xml.ts';
import { contentBetween, LARGEST_KEPT, NAME_PREFIX } from './content.ts';
import { KeyTree } from './key-tree.ts';

export interface SinkObject {
  size: number;
  bytes?: Buffer;
  metadata?: object;
}

const PAGE = 1000;
const MODIFIED = new Date();
const ETAG = '"not-an-md5"';

let objects = new KeyTree<SinkObject>();
const uploads = new Map<string, SinkObject>();
const newTally = () => ({ requests: {} as Record<string, number>, dataBytes: 0, mostAtOnce: 0 });
let tally = newTally();
let atOnce = 0;
let latencyMs = 0;

const isData = (key: string) => key.includes(NAME_PREFIX);

function serve(request: IncomingMessage, response: ServerResponse) {
  const [path = '', search] = request.url!.split('?');
  const key = decodeURIComponent(path).replace(/^\/[^/]*\/?/, '');
  const isKept = !isData(key) || Number(request.headers['content-length']) <= LARGEST_KEPT;
  const chunks: Buffer[] = [];
  let size = 0;
  tally.mostAtOnce = Math.max(tally.mostAtOnce, ++atOnce);
  request.on('data', (chunk: Buffer) => {
    size += chunk.length;
    if (isKept) chunks.push(chunk);
  });
  request.on('end', () => {
    const body = { size, bytes: isKept ? Buffer.concat(chunks) : undefined };
    const answer = () => {
      atOnce--;
      const kind = respond(request, response, key, new URLSearchParams(search), body);
      const name = isData(key) ? `${kind} data` : kind;
      tally.requests[name] = (tally.requests[name] ?? 0) + 1;
      if (isData(key) && request.method === 'PUT') tally.dataBytes += size;
    };
    if (latencyMs > 0) setTimeout(answer, latencyMs);
    else answer();
  });
}

/** Gives the kind of request that it was. */
function respond(
  { method, headers }: IncomingMessage,
  response: ServerResponse,
  key: string,
  query: URLSearchParams,
  body: SinkObject,
) {
  const reply = (kind: string, content?: object | string) => {
    response.setHeader('etag', ETAG).end(typeof content === 'object' ? toXml(content) : content);
    return kind;
  };
  // As S3 confirms a checksum.
  const crc32 = headers['x-amz-checksum-crc32'];
  if (crc32) response.setHeader('x-amz-checksum-crc32', crc32);
  const metadata = Object.fromEntries(
    Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-')),
  );
  const upload = uploads.get(query.get('uploadId') ?? '');
  if (upload && method === 'PUT') {
    upload.size += body.size;
    return reply('put');
  }
  if (upload) {
    if (method === 'POST') objects.set(key, upload);
    return reply('multipart', { CompleteMultipartUploadResult: { ETag: ETAG } });
  }
  if (query.has('uploads') && method === 'POST') {
    const UploadId = randomUUID();
    uploads.set(UploadId, { size: 0, metadata });
    return reply('multipart', { InitiateMultipartUploadResult: { UploadId } });
  }
  if (query.has('uploads'))
    return reply('list', { ListMultipartUploadsResult: { IsTruncated: false } });
  if (query.has('delete')) {
    for (const doomed of elementsOf(body.bytes!, 'Key')) objects.delete(doomed);
    return reply('delete', { DeleteResult: {} });
  }
  if (key === '') return method === 'GET' ? reply('list', listing(query)) : reply('bucket');
  const source = headers['x-amz-copy-source'];
  if (typeof source === 'string') {
    objects.set(key, objects.get(decodeURIComponent(source).replace(/^[^/]*\//, ''))!);
    return reply('copy', { CopyObjectResult: { ETag: ETAG } });
  }
  if (method === 'PUT') {
    objects.set(key, { ...body, metadata });
    return reply('put');
  }
  const object = objects.get(key);
  if (!object) {
    response.statusCode = 404;
    return reply('absent', { Error: { Code: 'NoSuchKey' } });
  }
  const [, first = 0, last] = /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? '') ?? [];
  const [start, end] = [Number(first), Math.min(last ? Number(last) + 1 : Infinity, object.size)];
  response.writeHead(headers.range ? 206 : 200, {
    ...object.metadata,
    ...(headers.range && { 'content-range': `bytes ${start}-${end - 1}/${object.size}` }),
    etag: ETAG,
    'last-modified': MODIFIED.toUTCString(),
    'content-length': end - start,
  });
  if (method === 'HEAD' || object.bytes) response.end(object.bytes?.subarray(start, end));
  else pipeline(Readable.from(contentBetween(start, end)), response, () => undefined);
  return method!.toLowerCase();
}

// The benchmark's keys need no escaping.
function listing(query: URLSearchParams) {
  const after = query.get('continuation-token') ?? query.get('marker') ?? '';
  const rest = `<LastModified>${MODIFIED.toISOString()}</LastModified><ETag>&quot;not-an-md5&quot;</ETag><StorageClass>STANDARD</StorageClass>`;
  let [entries, count, last, next] = ['', 0, '', ''];
  for (const [key, object] of objects.list(query.get('prefix')!, after, !!query.get('delimiter'))) {
    if (count === PAGE) {
      next = `<NextContinuationToken>${last}</NextContinuationToken><NextMarker>${last}</NextMarker>`;
      break;
    }
    entries += object
      ? `<Contents><Key>${key}</Key>${rest}<Size>${object.size}</Size></Contents>`
      : `<CommonPrefixes><Prefix>${key}</Prefix></CommonPrefixes>`;
    [count, last] = [count + 1, key];
  }
  return `<ListBucketResult>${next}<KeyCount>${count}</KeyCount><IsTruncated>${next !== ''}</IsTruncated>${entries}</ListBucketResult>`;
}

export const commands = {
  listen: (tls: { key: string; cert: string } | undefined) =>
    new Promise<number>((resolve) => {
      const options = { ...tls, keepAliveTimeout: 0, requestTimeout: 0 };
      const server = tls ? https.createServer(options, serve) : http.createServer(options, serve);
      server.listen(0, '127.0.0.1', () => resolve((server.address() as AddressInfo).port));
    }),
  setLatency: (ms: number) => void (latencyMs = ms),
  /** What was asked since the last time. */
  takeTally: () => ([tally, (tally = newTally())] as const)[0],
  clear: () => void (objects = new KeyTree()),
  /** Stores every entry under every prefix. */
  fill({ prefixes, entries }: { prefixes: string[]; entries: [string, SinkObject][] }) {
    for (const prefix of prefixes)
      for (const [key, object] of entries) objects.set(prefix + key, object);
  },
  read: (prefix: string) => [...objects.list(prefix, '', false)] as [string, SinkObject][],
  count: (prefix: string) => [...objects.list(prefix, '', false)].length,
};

process.on('disconnect', () => process.exit());
process.on('message', ([name, argument]: [keyof typeof commands, never]) => {
  void Promise.resolve(commands[name](argument)).then((answer) => process.send!([answer]));
});
