import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import type { Bucket } from '../../../agent/bucket/bucket.ts';
import { ChecksumMismatch } from '../../../agent/bucket/checksum.ts';
import { checksumObject, downloadObject, readObject } from '../../../agent/bucket/object-reads.ts';
import { MiB } from '../../../common/byte-size.ts';
import { DAY, MINUTE } from '../../../common/time/duration.ts';
import {
  collect,
  newBucketName,
  openIn,
  type TestStore,
} from '../../support/storage/test-store.ts';

/** Three parts, at the smallest part size that S3 takes. */
export const LARGE = randomBytes(10 * MiB + 12_345);
export const SMALL_PARTS = {
  s3: { chunk_size: '5M', copy_cutoff: '5M', list_chunk: 4 },
  gcs: { chunk_size: '5M', list_chunk: 4 },
  azure: { chunk_size: '5M', list_chunk: 4 },
};

const text = (content: string) => Buffer.from(content);

export async function keysIn(bucket: Bucket, directory = '') {
  return (await collect(bucket.list(directory))).map(({ key }) => key).sort();
}

/** What every `Bucket` promises. `locks` says whether this store can keep retention and holds. */
export function describeBucketContract(
  title: string,
  start: () => Promise<TestStore>,
  { locks = false } = {},
) {
  describe(title, () => {
    let store: TestStore;
    let scratch: string;
    let largeFile: { path: string };
    let name: string;
    let bucket: Bucket;

    beforeAll(async () => {
      store = await start();
      scratch = await mkdtemp(join(tmpdir(), 'drydock-contract-'));
      largeFile = { path: join(scratch, 'large') };
      await writeFile(largeFile.path, LARGE);
    });
    afterAll(async () => {
      await store?.stop();
      if (scratch) await rm(scratch, { recursive: true });
    });
    beforeEach(async () => {
      name = await newBucketName(store);
      bucket = await openIn(store, name, SMALL_PARTS);
    });

    const putAll = (keys: string[]) => Promise.all(keys.map((key) => bucket.put(key, text(key))));

    it('stores bytes, and gives their size and CRC-32', async () => {
      expect(await bucket.put('a/b', text('123456789'))).toMatchObject({
        size: 9,
        crc32: 0xcbf43926,
      });
      expect(String(await readObject(bucket, 'a/b'))).toBe('123456789');
      const object = await bucket.stat('a/b');
      expect(object).toMatchObject({ key: 'a/b', size: 9 });
      expect(Math.abs(object!.modifiedAt - Date.now())).toBeLessThan(2 * MINUTE);
    });

    it('stores, copies and downloads an empty file', async () => {
      const path = join(scratch, 'empty');
      await writeFile(path, '');
      expect(await bucket.put('empty', { path })).toMatchObject({ size: 0, crc32: 0 });
      await bucket.copy('empty', 'copy');
      expect(await downloadObject(bucket, 'copy', path)).toEqual({ size: 0, crc32: 0 });
      expect(await collect(bucket.list(''))).toMatchObject([{ size: 0 }, { size: 0 }]);
    });

    it('uploads, copies and downloads a file of several parts, counting each byte once', async () => {
      const expected = { size: LARGE.length, crc32: crc32(LARGE) };
      let moved = 0;
      const onProgress = (bytes: number) => (moved += bytes);
      expect(
        await bucket.put('large', largeFile, { expectedCrc32: expected.crc32, onProgress }),
      ).toMatchObject(expected);
      expect(moved).toBe(LARGE.length);

      await bucket.copy('large', 'other/large');
      await bucket.delete(['large']);
      const path = join(scratch, 'downloaded');
      await downloadObject(bucket, 'other/large', path, { expected, onProgress });
      expect((await readFile(path)).equals(LARGE)).toBe(true);
      expect(moved).toBe(2 * LARGE.length);
    });

    it('stores a source that ends exactly on a part boundary', async () => {
      const bytes = LARGE.subarray(7, 7 + 10 * MiB);
      await bucket.put('even', bytes);
      expect(await checksumObject(bucket, 'even')).toEqual({ size: 10 * MiB, crc32: crc32(bytes) });
    });

    it('replaces an object by put and by copy, and a copy keeps its own bytes', async () => {
      await putAll(['key', 'copy']);
      await bucket.copy('key', 'copy');
      await bucket.put('key', text('newer'));
      expect(String(await readObject(bucket, 'key'))).toBe('newer');
      expect(String(await readObject(bucket, 'copy'))).toBe('key');
    });

    it('keeps the old object when the new bytes have the wrong CRC-32', async () => {
      await bucket.put('key', text('old'));
      for (const source of [text('new'), largeFile]) {
        await expect(bucket.put('key', source, { expectedCrc32: 1 })).rejects.toThrow(
          ChecksumMismatch,
        );
      }
      expect(String(await readObject(bucket, 'key'))).toBe('old');
      expect(await keysIn(bucket)).toEqual(['key']);
      expect(await bucket.discardUnfinished('', Date.now() + DAY)).toBe(0);
    });

    it('leaves no file after a download that does not match', async () => {
      await bucket.put('key', text('content'));
      const path = join(scratch, 'mismatch');
      for (const expected of [{ size: 8 }, { crc32: 1 }]) {
        await expect(downloadObject(bucket, 'key', path, { expected })).rejects.toThrow(
          `${bucket.name}/key is damaged`,
        );
        expect(existsSync(path)).toBe(false);
      }
    });

    it('stops an upload with the reason it was given, and leaves nothing', async () => {
      const stop = new AbortController();
      const reason = new Error('stopped');
      const upload = bucket.put('large', largeFile, {
        signal: stop.signal,
        onProgress: () => stop.abort(reason),
      });
      await expect(upload).rejects.toBe(reason);
      expect(await bucket.stat('large')).toBeUndefined();
      expect(await bucket.discardUnfinished('', Date.now() + DAY)).toBe(0);
    });

    it('stops a download and a listing with the reason it was given', async () => {
      await Promise.all([
        bucket.put('large', largeFile),
        putAll(['a/1', 'b/2', 'c/3', 'd/4', 'e/5']),
      ]);
      const reason = new Error('stopped');
      for (const begin of [
        (signal: AbortSignal) => bucket.get('large', { signal }),
        (signal: AbortSignal) => bucket.list('', { signal }),
      ]) {
        const stop = new AbortController();
        const consume = async () => {
          for await (const _ of begin(stop.signal)) stop.abort(reason);
        };
        await expect(consume()).rejects.toBe(reason);
      }
    });

    it('tells an absent object from an absent file', async () => {
      await bucket.put('directory/key', text('x'));
      expect(await bucket.stat('absent')).toBeUndefined();
      expect(await bucket.stat('directory')).toBeUndefined();
      await expect(readObject(bucket, 'absent')).rejects.toMatchObject({
        kind: 'not_found',
        message: `cannot read ${bucket.name}/absent: no such object`,
      });
      await expect(bucket.copy('absent', 'copy')).rejects.toMatchObject({ kind: 'not_found' });
      await expect(bucket.put('key', { path: join(scratch, 'absent') })).rejects.toMatchObject({
        kind: 'failed',
      });
      expect(await keysIn(bucket)).toEqual(['directory/key']);
    });

    it('lists across pages and depths, by whole segment', async () => {
      const own = Array.from({ length: 11 }, (_, index) => `node/db1/${index % 3}/${index}`).sort();
      await putAll([...own, 'node/db10/0/0', 'node/db1.txt', 'other']);
      expect(await keysIn(bucket, 'node/db1')).toEqual(own);
      expect(await keysIn(bucket, 'node/db1/')).toEqual(own);
      expect(await keysIn(bucket, 'node/db')).toEqual([]);
      const all = await collect(bucket.list(''));
      expect(all).toHaveLength(14);
      for (const { key, size, modifiedAt } of all) {
        expect(size).toBe(key.length);
        expect(Math.abs(modifiedAt - Date.now())).toBeLessThan(2 * MINUTE);
      }
    });

    it('lists one level of directories, and forgets one that was emptied', async () => {
      const names = ['a', 'b', 'c', 'd', 'e', 'f'];
      await putAll([
        ...names.flatMap((each) => [`top/${each}/1`, `top/${each}/deep/2`]),
        'top/file',
      ]);
      expect((await collect(bucket.listDirectories('top'))).sort()).toEqual(names);
      expect(await collect(bucket.listDirectories(''))).toEqual(['top']);
      await bucket.delete(['top/a/1', 'top/a/deep/2']);
      expect((await collect(bucket.listDirectories('top/'))).sort()).toEqual(names.slice(1));
    });

    it('deletes in batches, where absent objects count as deleted', async () => {
      const keys = Array.from({ length: 20 }, (_, index) => `many/${index}`);
      await putAll([...keys, 'kept']);
      await bucket.delete([]);
      await bucket.delete([...keys, 'absent', 'many/0']);
      expect(await keysIn(bucket)).toEqual(['kept']);
    });

    it('takes the characters that datacenter and table names may hold', async () => {
      const directory = "dc/eu west+1 (é)/t$x&y=<1>%20#?'";
      await putAll([`${directory}/.idx/007`]);
      await bucket.copy(`${directory}/.idx/007`, `${directory}/1e3`);
      expect(await keysIn(bucket, directory)).toEqual([
        `${directory}/.idx/007`,
        `${directory}/1e3`,
      ]);
      expect(String(await readObject(bucket, `${directory}/1e3`))).toBe(`${directory}/.idx/007`);
      await bucket.delete(await keysIn(bucket));
      expect(await keysIn(bucket)).toEqual([]);
    });

    it('keeps a location with a prefix inside that prefix', async () => {
      await putAll(['team/prod-2/foreign', 'team/foreign']);
      const inner = await openIn(store, `${name}/team/prod`);
      await inner.put('a/1', text('x'));
      await inner.copy('a/1', 'b/2');
      await inner.delete(['a/1', 'foreign']);
      expect(inner.name).toBe(`${bucket.name}/team/prod`);
      expect(await keysIn(inner)).toEqual(['b/2']);
      expect(await collect(inner.listDirectories(''))).toEqual(['b']);
      expect(await inner.stat('b/2')).toMatchObject({ key: 'b/2' });
      await expect(inner.delete(['../foreign'])).rejects.toMatchObject({ kind: 'invalid' });
      await expect(readObject(inner, '../foreign')).rejects.toMatchObject({ kind: 'invalid' });
      expect(await keysIn(bucket)).toEqual([
        'team/foreign',
        'team/prod-2/foreign',
        'team/prod/b/2',
      ]);
    });

    it('refuses a bucket that does not exist, and does not create it', async () => {
      for (let attempt = 0; attempt < 2; attempt++) {
        await expect(openIn(store, 'misspelt')).rejects.toMatchObject({
          kind: 'invalid',
          message: expect.stringContaining(
            `location ${store.provider}:misspelt: the bucket does not exist`,
          ),
        });
      }
    });

    if (!locks) return;
    const inDays = (days: number) => Math.ceil(Date.now() / DAY + days) * DAY;

    it('extends a retention freely, shortens it only by override, and never once locked', async () => {
      const lockable = await openIn(store, `${await newBucketName(store, { locks: true })}/prefix`);
      const retain = lockable.locks!.retain.bind(lockable.locks);
      const protectionOf = (key: string) => lockable.locks!.protectionOf(key);
      await lockable.put('key', text('x'));
      expect(await protectionOf('key')).toEqual({ held: false });

      const [soon, later] = [inDays(1), inDays(2)];
      await retain('key', { mode: 'unlocked', until: soon });
      await retain('key', { mode: 'unlocked', until: later });
      expect(await protectionOf('key')).toEqual({
        held: false,
        retention: { mode: 'unlocked', until: later },
      });
      for (const retention of [
        { mode: 'unlocked', until: soon },
        { mode: 'locked', until: soon },
      ] as const) {
        await expect(retain('key', retention)).rejects.toMatchObject({ kind: 'conflict' });
        await retain('key', retention, { override: true });
        expect((await protectionOf('key')).retention).toEqual(retention);
      }

      await retain('key', { mode: 'locked', until: later });
      await retain('key', { mode: 'locked', until: later });
      await expect(
        retain('key', { mode: 'locked', until: soon }, { override: true }),
      ).rejects.toMatchObject({ kind: 'conflict' });
      await expect(protectionOf('absent')).rejects.toMatchObject({ kind: 'not_found' });
    });

    it('sets and releases a hold', async () => {
      const lockable = await openIn(store, await newBucketName(store, { locks: true }));
      await lockable.put('key', text('x'));
      for (const held of [true, false]) {
        await lockable.locks!.setHold('key', held);
        expect(await lockable.locks!.protectionOf('key')).toEqual({ held });
      }
    });

    it('says so when the bucket was not set up for locks', async () => {
      await bucket.put('key', text('x'));
      expect(await bucket.locks!.protectionOf('key')).toEqual({ held: false });
      await expect(
        bucket.locks!.retain('key', { mode: 'locked', until: inDays(1) }),
      ).rejects.toMatchObject({
        kind: 'invalid',
        message: expect.stringMatching(/the bucket must have .* enabled/),
      });
    });
  });
}
