import { crc32 } from 'node:zlib';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import type { Bucket } from '../../../agent/bucket/bucket.ts';
import { checksumObject, readObject } from '../../../agent/bucket/object-reads.ts';
import { FakeAzure } from '../../support/storage/fake-azure.ts';
import { FakeGcs } from '../../support/storage/fake-gcs.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import type { FakeStore, Fault } from '../../support/storage/fake-store.ts';
import { collect, newBucketName, openIn } from '../../support/storage/test-store.ts';
import { keysIn, LARGE, SMALL_PARTS } from './bucket-contract.ts';

const SMALL = Buffer.from('the content of a small object');
const BUSY: Fault = { status: 503, code: 'ServerBusy' };
const FEW_RETRIES = { ...SMALL_PARTS, rclone: { low_level_retries: 3 } };

describe.each<[string, FakeStore, Fault]>([
  ['S3', new FakeS3(), { status: 400, code: 'RequestTimeout' }],
  ['GCS', new FakeGcs(), { status: 408, code: 'requestTimeout' }],
  ['Azure', new FakeAzure(), { status: 500, code: 'OperationTimedOut' }],
])('%s', (_title, store, timedOut) => {
  let name: string;
  let bucket: Bucket;
  beforeAll(() => store.start());
  afterAll(() => store.stop());
  beforeEach(async () => {
    store.reset();
    store.buckets.clear();
    name = await newBucketName(store);
    bucket = await openIn(store, name, FEW_RETRIES);
  });
  const stored = (key: string) => store.buckets.get(name)!.get(key)?.bytes;
  const putKeys = async (count: number) => {
    const keys = Array.from({ length: count }, (_, index) => `key-${index}`);
    await Promise.all(keys.map((key) => bucket.put(key, SMALL)));
    return keys;
  };

  it.each([timedOut, 'drop' as const])(
    'sends only the part that failed again (%j)',
    async (fault) => {
      store.inject('part', fault, { skip: 1 });
      let moved = 0;
      await bucket.put('key', LARGE, { onProgress: (bytes) => (moved += bytes) });
      expect(stored('key')!.equals(LARGE)).toBe(true);
      expect(store.requestsFor('part')).toHaveLength(4);
      expect(moved).toBe(LARGE.length);
    },
  );

  it('finishes an upload whose last part and commit took effect without a reply', async () => {
    store.inject('part', 'lose-reply', { skip: 2 });
    store.inject('commit', 'lose-reply');
    expect(await bucket.put('key', LARGE)).toEqual({ size: LARGE.length, crc32: crc32(LARGE) });
    expect(stored('key')!.equals(LARGE)).toBe(true);
  });

  it('never stores bytes that changed on the way', async () => {
    const bytes = LARGE.subarray(0, 5000);
    store.inject('put', 'flip');
    await bucket.put('small', bytes);
    expect(stored('small')!.equals(bytes)).toBe(true);

    // GCS can compare only the whole object, so there the upload fails.
    store.inject('part', 'flip');
    const failure = await bucket.put('large', LARGE).then(() => undefined, String);
    if (store.provider === 'gcs')
      expect([failure, stored('large')?.length]).toEqual([
        expect.stringContaining('MD5'),
        undefined,
      ]);
    else expect(stored('large')!.equals(LARGE)).toBe(true);
  });

  it('gives up after the configured attempts, names the object, and aborts the upload', async () => {
    store.inject('part', BUSY, { skip: 2, times: Infinity });
    await expect(bucket.put('a/key', LARGE)).rejects.toMatchObject({
      kind: 'unavailable',
      message: expect.stringContaining(`cannot write ${bucket.name}/a/key: HTTP 503`),
    });
    expect(store.requestsFor('part')).toHaveLength(2 + 3);
    expect(store.requestsFor('abort')).toHaveLength(store.provider === 'azure' ? 0 : 1);
    expect(stored('a/key')).toBeUndefined();
  });

  it.each([401, 403])('tries again after one refusal (%d)', async (status) => {
    store.inject('put', { status, code: 'Forbidden' });
    await bucket.put('key', SMALL);
    expect(stored('key')).toEqual(SMALL);
  });

  it('soon gives up on a lasting refusal, for good unless the call has worked before', async () => {
    const patient = await openIn(store, name);
    const refused = async () => {
      store.reset();
      store.inject('put', { status: 403, code: 'Forbidden' }, { times: 3 });
      return patient.put('key', SMALL).catch((error) => error);
    };
    const message = expect.stringContaining(`credentials in the "${store.provider}" section`);
    expect(await refused()).toMatchObject({ kind: 'invalid', message });
    await patient.put('key', SMALL);
    expect(await refused()).toMatchObject({ kind: 'unavailable', message });
  });

  // Azure's SDK refuses such a reply.
  it.skipIf(store.provider === 'azure')('reads a reply that has no length', async () => {
    await bucket.put('key', SMALL);
    store.inject('get', 'no-length', { times: Infinity });
    expect(await readObject(bucket, 'key')).toEqual(SMALL);
  });

  it('resumes a download where it broke, for as long as it makes progress', async () => {
    await bucket.put('key', LARGE);
    store.inject('get', 'cut-reply', { times: 4 });
    let moved = 0;
    const checksum = await checksumObject(bucket, 'key', {
      onProgress: (bytes) => (moved += bytes),
    });
    expect(checksum).toEqual({ size: LARGE.length, crc32: crc32(LARGE) });
    expect(moved).toBe(LARGE.length);
    const { headers } = store.requestsFor('get').at(-1)!;
    expect(headers.range ?? headers['x-ms-range']).toMatch(/^bytes=[1-9]\d+-$/);
  });

  // GCS reads every storage class at once.
  it.skipIf(store.provider === 'gcs')(
    'lists an archived object as such, and says how to thaw it',
    async () => {
      await putKeys(2);
      store.buckets.get(name)!.get('key-0')!.archive = 'frozen';
      expect((await collect(bucket.list(''))).map(({ archived }) => archived)).toEqual([
        true,
        undefined,
      ]);
      await expect(readObject(bucket, 'key-0')).rejects.toMatchObject({
        kind: 'conflict',
        message: expect.stringMatching(/is archived; thaw .*"(aws|az) /),
      });
    },
  );

  it('does not join the halves of two objects', async () => {
    await bucket.put('key', LARGE);
    store.inject('get', 'cut-reply');
    const read = async () => {
      let replaced: unknown;
      for await (const _ of bucket.get('key')) replaced ??= await bucket.put('key', LARGE);
    };
    await expect(read()).rejects.toThrow('it was replaced while it was read');
  });

  it.each<Fault>(['drop', 'cut-reply', 'shorten-reply', BUSY])(
    'asks again for a page of a listing, and fails rather than list less (%j)',
    async (fault) => {
      const keys = await putKeys(10);
      store.inject('list', fault, { skip: 1 });
      expect(await keysIn(bucket)).toEqual(keys);
      store.inject('list', fault, { skip: 1, times: Infinity });
      await expect(keysIn(bucket)).rejects.toThrow(`cannot list ${bucket.name}`);
    },
  );

  it('fails a listing of a bucket that has gone', async () => {
    store.buckets.clear();
    await expect(keysIn(bucket)).rejects.toThrow('the bucket does not exist');
    await expect(bucket.delete(['key'])).rejects.toThrow('the bucket does not exist');
  });

  it('repeats a copy and a deletion whose replies were lost', async () => {
    await bucket.put('key', SMALL);
    store.inject('copy', 'lose-reply');
    store.inject('delete', 'lose-reply');
    await bucket.copy('key', 'copy');
    await bucket.delete(['key']);
    expect(await keysIn(bucket)).toEqual(['copy']);
    expect(stored('copy')).toEqual(SMALL);
  });

  it('does not take a failed look-up for an absent object', async () => {
    store.inject('stat', BUSY, { times: Infinity });
    await expect(bucket.stat('key')).rejects.toMatchObject({ kind: 'unavailable' });
  });

  it('hangs up on a store that stops answering, and tries again', async () => {
    await bucket.put('key', SMALL);
    const impatient = await openIn(store, name, { rclone: { timeout: '200ms' } });
    store.inject('get', 'stall');
    expect(await readObject(impatient, 'key')).toEqual(SMALL);
  });

  it('ends a call that waits for the store as soon as it is stopped', async () => {
    store.inject('put', 'stall');
    const stop = new AbortController();
    const outcome = bucket.put('key', SMALL, { signal: stop.signal }).catch((error) => error);
    await vi.waitUntil(() => store.requestsFor('put').length > 0, { timeout: 30_000, interval: 2 });
    stop.abort(new Error('stopped'));
    expect(await outcome).toBe(stop.signal.reason);
  });

  it('names the location when nothing answers there', async () => {
    store.inject('list', 'drop', { times: Infinity });
    await expect(openIn(store, name)).rejects.toMatchObject({
      kind: 'unavailable',
      message: expect.stringContaining(`location ${bucket.name}: `),
    });
  });
});
