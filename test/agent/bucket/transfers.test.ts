import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { BufferPool } from '../../../agent/bucket/buffer-pool.ts';
import { joinChecksums } from '../../../agent/bucket/checksum.ts';
import { bucketConfigKeys } from '../../../agent/bucket/config.ts';
import { DriverBucket } from '../../../agent/bucket/driver-bucket.ts';
import type { Part } from '../../../agent/bucket/driver.ts';
import { GrantedAccess } from '../../../agent/bucket/granted-access.ts';
import { checksumObject } from '../../../agent/bucket/object-reads.ts';
import { RateLimiter } from '../../../agent/bucket/rate-limiter.ts';
import { partSizeFor } from '../../../agent/bucket/upload.ts';
import { parseLocation } from '../../../common/backup-format/location.ts';
import { GiB, MiB } from '../../../common/byte-size.ts';
import { MemoryBuckets } from '../../support/memory-buckets.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

/** Time that passes only by being waited for. */
function skippingClock() {
  let now = 0;
  return {
    now: () => now,
    skip: (ms: number) => (now += ms),
    async sleep(ms: number) {
      const until = now + ms;
      await turn();
      now = Math.max(now, until);
    },
  };
}

function sparseFile(size: number) {
  const path = join(temporaryDirectory(), 'sparse');
  writeFileSync(path, '');
  truncateSync(path, size);
  return { path };
}

/** A store that keeps nothing. */
function sink(onPart: (part: Part) => unknown) {
  const commits: string[] = [];
  const driver: any = {
    limits: { partSize: 8 * MiB, maxParts: 10_000, partsAtOnce: 2 },
    startUpload: async (key: string) => ({
      sendPart: async (part: Part) => onPart(part),
      commit: async () => commits.push(key),
      abort: async () => undefined,
    }),
  };
  return {
    commits,
    bucket: new DriverBucket('sink', driver, { attempts: 1, firstWaitMs: 0 }, new GrantedAccess()),
  };
}

describe('uploads', () => {
  it('hold eight large transfers to one limit, in a fixed set of buffers', async () => {
    const clock = skippingClock();
    const rateLimiter = new RateLimiter(50, clock);
    const buffers = new Set<ArrayBufferLike>();
    let sent = 0;
    const { bucket } = sink(async ({ bytes }) => {
      buffers.add(bytes.buffer);
      sent += bytes.length;
      expect(sent / MiB).toBeLessThanOrEqual((clock.now() / 1000) * 50 + 1);
      await turn();
    });
    const file = sparseFile(100 * MiB);
    await Promise.all(
      Array.from({ length: 8 }, (_, index) => bucket.put(`${index}`, file, { rateLimiter })),
    );
    expect(sent).toBe(800 * MiB);
    expect(clock.now()).toBeLessThan(16_000 * 1.01);
    expect(
      [...buffers].reduce((bytes, buffer) => bytes + buffer.byteLength, 0),
    ).toBeLessThanOrEqual(64 * MiB);
  });

  it('do not commit a file that shrinks while it is read', async () => {
    const file = sparseFile(40 * MiB);
    const { bucket, commits } = sink(() => truncateSync(file.path, 20 * MiB));
    await expect(bucket.put('key', file)).rejects.toThrow(`${file.path}: it shrank`);
    expect(commits).toEqual([]);
  });

  it("keep any file within the provider's number of parts", () => {
    fc.assert(
      fc.property(
        fc.integer({ min: 1, max: 5 * 1024 * GiB }),
        fc.constantFrom(10_000, 50_000),
        (size, maxParts) => {
          const partSize = partSizeFor(size, { partSize: 8 * MiB, maxParts });
          expect(Math.ceil(size / partSize)).toBeLessThanOrEqual(maxParts);
          expect(partSize).toBeLessThanOrEqual(Math.max(8 * MiB, size / maxParts + MiB));
        },
      ),
      { seed: 1 },
    );
  });

  it('get the CRC-32 of the whole from those of the parts', () => {
    const of = (bytes: Uint8Array) => ({ size: bytes.length, crc32: crc32(bytes) });
    fc.assert(
      fc.property(
        fc.uint8Array(),
        fc.uint8Array({ maxLength: 3000, size: 'max' }),
        (first, second) => {
          expect(joinChecksums(of(first), of(second))).toEqual(of(Buffer.concat([first, second])));
        },
      ),
      { seed: 1 },
    );
  });
});

describe('the rate limit', () => {
  it('holds for downloads', async () => {
    const buckets = new MemoryBuckets();
    buckets.create('s3:b').set('key', { bytes: Buffer.alloc(3 * MiB), modifiedAt: 0 });
    const clock = skippingClock();
    await checksumObject(await buckets.open(parseLocation('s3:b')), 'key', {
      rateLimiter: new RateLimiter(2, clock),
    });
    expect(clock.now()).toBe(1500);
  });

  it('counts the time that sending took, but does not save up an idle spell', async () => {
    const clock = skippingClock();
    const limiter = new RateLimiter(8, clock);
    for (let part = 0; part < 10; part++) {
      await limiter.take(8 * MiB);
      clock.skip(900);
    }
    expect(clock.now()).toBeLessThanOrEqual(11_000);

    const resumed = clock.skip(3_600_000);
    for (let part = 0; part < 10; part++) await limiter.take(8 * MiB);
    expect(clock.now() - resumed).toBeGreaterThanOrEqual(8900);
  });
});

describe('the buffer pool', () => {
  it('lends in turn within its budget, and an oversized buffer only alone', async () => {
    const pool = new BufferPool(2 * MiB);
    const lent: string[] = [];
    const borrow = async (name: string, size: number, signal?: AbortSignal) => {
      const loan = await pool.borrow(size, signal);
      lent.push(name);
      return loan;
    };
    const first = await borrow('first', MiB);
    const stop = new AbortController();
    const abandoned = borrow('abandoned', 2 * MiB, stop.signal);
    const [oversized, last] = [borrow('oversized', 9 * MiB), borrow('last', 1)];
    stop.abort('stopped');
    await expect(abandoned).rejects.toBe('stopped');
    expect(lent).toEqual(['first']);
    first.release();
    await turn();
    expect(lent).toEqual(['first', 'oversized']);
    (await oversized).release();
    expect((await last).buffer).toHaveLength(1);
  });
});

describe('the config', () => {
  const parse = (sections: object) => z.strictObject(bucketConfigKeys).parse(sections);

  it('reads values as ScyllaDB Manager does, and takes its keys that mean nothing here', () => {
    const config = parse({
      s3: {
        upload_concurrency: '4',
        force_path_style: 'true',
        chunk_size: '50M',
        region: '',
        no_head: true,
        access_key_id: 123,
      },
      gcs: { chunk_size: 512, allow_create_bucket: false },
      azure: null,
      rclone: { transfers: 8, checkers: 100, timeout: '30s', headers: [{ key: 'a' }] },
    });
    expect(config).toMatchObject({
      s3: {
        upload_concurrency: 4,
        force_path_style: true,
        chunk_size: 50 * MiB,
        region: undefined,
        access_key_id: '123',
      },
      gcs: { chunk_size: MiB / 2 },
      azure: { chunk_size: 8 * MiB },
      rclone: { transfers: 8, timeout: 30_000, low_level_retries: 20 },
    });
  });

  it.each([
    [{ s3: { provider: 'minio' } }, 'expected one of AWS, Minio'],
    [{ s3: { chunk_size: 'large' } }, 'expected a size'],
    [{ s3: { v2_auth: true } }, 'only version 4'],
    [{ s3: { acess_key_id: 'a' } }, 'acess_key_id'],
    [{ rclone: { transfers: 0 } }, 'above 0'],
  ])('refuses %j', (sections, message) => {
    expect(() => parse(sections)).toThrow(message);
  });
});
