import http from 'node:http';
import https from 'node:https';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { gather } from '../../../agent/bucket/gather.ts';
import { exchange, readReply } from '../../../agent/bucket/http-exchange.ts';
import { parseListing } from '../../../agent/bucket/s3/s3-listing.ts';
import { withTaps } from '../../../agent/bucket/socket-taps.ts';
import { MiB } from '../../../common/byte-size.ts';
import { xmlReply } from '../../support/storage/xml.ts';

const LARGE = randomBytes(9 * MiB + 1);

async function joined(chunks: AsyncIterable<Buffer>) {
  const copies: Buffer[] = [];
  for await (const chunk of chunks) {
    // More arrives meanwhile, and must not land in this chunk.
    await turn();
    copies.push(Buffer.from(chunk));
  }
  return Buffer.concat(copies);
}

async function serve(listener: http.RequestListener) {
  const server = http.createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const agent = withTaps(new http.Agent({ keepAlive: true }));
  onTestFinished(() => server.close().closeAllConnections());
  const connections = { http: agent, https: https.globalAgent, idleTimeoutMs: 0, userAgent: '' };
  const origin = new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  return (method = 'GET', body?: Buffer[]) =>
    exchange(connections, { origin, method, path: '/', headers: {}, body });
}

describe('gathering a body', () => {
  it('keeps the bytes in order, whatever the sizes of the chunks and the buffer', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.uint8Array({ minLength: 1, maxLength: 40 })),
        fc.integer({ min: 2, max: 50 }),
        async (chunks, size) => {
          const whole = Buffer.concat(chunks);
          const body = Readable.from(chunks.map((chunk) => Buffer.from(chunk)));
          expect(await joined(gather(body, Buffer.alloc(size)))).toEqual(whole);
        },
      ),
      { seed: 1 },
    );
  });

  it.each([
    ['of known length, past the HTTP parser', { 'content-length': LARGE.length }, false],
    ['in chunked encoding, through the parser', {}, true],
  ])('reads large replies %s, on one connection', async (_title, headers, isParsed) => {
    const sockets = new Set();
    const send = await serve(({ socket }, response) => {
      sockets.add(socket);
      response.writeHead(200, headers).end(LARGE);
    });
    // With the second, the last byte fills the buffer.
    for (const size of [10_000, 2 * LARGE.length, MiB]) {
      const reply = await send();
      const push = vi.spyOn(reply, 'push');
      const bytes = await joined(gather(reply, Buffer.alloc(size)));
      expect([bytes.equals(LARGE), push.mock.calls.length > 1]).toEqual([true, isParsed]);
    }
    expect(sockets.size).toBe(1);
  });

  it('gives what arrived before the connection broke, and then fails', async () => {
    const send = await serve((_, response) => {
      response.writeHead(200, { 'content-length': LARGE.length });
      response.write(LARGE.subarray(0, 3 * MiB + 5), () => response.destroy());
    });
    let size = 0;
    const read = async () => {
      for await (const chunk of gather(await send(), Buffer.alloc(MiB))) size += chunk.length;
    };
    await expect(read()).rejects.toThrow('aborted');
    expect(size).toBe(3 * MiB + 5);
  });
});

it('stops sending a body that the store has refused', async () => {
  let received = 0;
  let closed: Promise<unknown> | undefined;
  const send = await serve((request, response) => {
    closed = new Promise((resolve) => request.socket.on('close', resolve));
    request.on('data', (chunk) => (received += chunk.length));
    response.writeHead(403).end('refused');
  });
  expect(String(await readReply(await send('PUT', Array(100).fill(LARGE))))).toBe('refused');
  await closed;
  expect(received).toBeLessThan(100 * LARGE.length);
});

describe('an S3 listing', () => {
  const LastModified = '2026-03-07T02:04:10.000Z';
  const listing = (keys: string[], more: object = { IsTruncated: false }) => {
    const Contents = keys.map((Key) => ({ Key, LastModified, Owner: { ID: 'a' }, Size: 7 }));
    return Buffer.from(xmlReply({ ListBucketResult: { Prefix: 'a/', ...more, Contents } }).body);
  };

  it('gives back any key, and is an error wherever it is cut off', () => {
    const key = fc.oneof(
      fc.string({ unit: 'grapheme', minLength: 1 }),
      fc.constantFrom('</Contents>', '<IsTruncated>true', '&amp;', ' spaced '),
    );
    fc.assert(
      fc.property(fc.array(key), fc.nat(), (keys, cut) => {
        const bytes = listing(keys);
        expect(parseListing(bytes).objects).toEqual(
          keys.map((key) => ({ key, size: 7, modifiedAt: Date.parse(LastModified) })),
        );
        expect(() => parseListing(bytes.subarray(0, cut % bytes.length))).toThrow('cut off');
      }),
      { seed: 1 },
    );
  });

  it('reads numeric entities and an indented document', () => {
    const text = String(listing(['K'])).replace('>K<', '>&#34;&#x1F600;<');
    const { objects } = parseListing(Buffer.from(`${text.replaceAll('><', '>\n  <')}\n`));
    expect(objects.map(({ key }) => key)).toEqual(['"😀']);
  });

  it.each([{}, { IsTruncated: true }, { IsTruncated: false, KeyCount: 2 }])(
    'is an error if it may lack entries (%j)',
    (more) => expect(() => parseListing(listing(['a'], more))).toThrow('cut off'),
  );
});
