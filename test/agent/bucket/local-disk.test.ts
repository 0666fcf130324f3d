import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { openToRead, readInto, writeAll } from '../../../agent/bucket/local-disk.ts';
import { KiB } from '../../../common/byte-size.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

it('leaves the event loop while the disk is slow, and moves the same bytes either way', async () => {
  let now = 0;
  let msPerWrite = 0;
  const { writeSync } = fs;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const directWrites = vi.spyOn(fs, 'writeSync').mockImplementation((...args) => {
    now += msPerWrite;
    return writeSync(...args);
  });
  onTestFinished(() => void vi.restoreAllMocks());

  const path = join(temporaryDirectory(), 'file');
  const bytes = randomBytes(100 * KiB);
  async function directCallsOfRoundTrip() {
    directWrites.mockClear();
    await nextTurn();
    const written = fs.openSync(path, 'w');
    await writeAll(written, bytes).finally(() => fs.closeSync(written));
    const file = await openToRead(path);
    expect((await readInto(file, Buffer.alloc(200 * KiB), 0)).equals(bytes)).toBe(true);
    expect(await readInto(file, Buffer.alloc(9), bytes.length - 5)).toEqual(bytes.subarray(-5));
    fs.closeSync(file);
    return directWrites.mock.calls.length;
  }

  expect(await directCallsOfRoundTrip()).toBe(4);
  msPerWrite = 20;
  expect(await directCallsOfRoundTrip()).toBe(3);
  expect(await directCallsOfRoundTrip()).toBe(0);
  [now, msPerWrite] = [now + 60_000, 0];
  expect(await directCallsOfRoundTrip()).toBe(4);
});

it('lets reads overlap once they miss the page cache, but not for one that lost the CPU', async () => {
  let now = 0;
  let msPerRead = 0;
  const { readSync } = fs;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const directReads = vi.spyOn(fs, 'readSync').mockImplementation((...args) => {
    now += msPerRead;
    return readSync(...args);
  });
  onTestFinished(() => void vi.restoreAllMocks());
  const file = await openToRead(import.meta.filename);
  onTestFinished(() => fs.closeSync(file));
  async function directCallsOf(costs: number[]) {
    directReads.mockClear();
    for (msPerRead of costs)
      expect(String(await readInto(file, Buffer.alloc(6), 0))).toBe('import');
    return directReads.mock.calls.length;
  }

  expect(await directCallsOf([10, ...Array(19).fill(0)])).toBe(20);
  expect(await directCallsOf(Array(20).fill(0.5))).toBe(9);
});
