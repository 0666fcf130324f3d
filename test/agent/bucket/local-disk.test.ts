import fs from 'node:fs';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { openToRead, readInto, writeAll } from '../../../agent/bucket/local-disk.ts';
import { KiB } from '../../../common/byte-size.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

/** Time passes only in these calls. */
function timeCallsOf(name: 'readSync' | 'writeSync') {
  const disk = { now: 0, msPerCall: 0 };
  const real = fs[name];
  vi.spyOn(performance, 'now').mockImplementation(() => disk.now);
  const directCalls = vi.spyOn(fs, name).mockImplementation((...args) => {
    disk.now += disk.msPerCall;
    return Reflect.apply(real, fs, args);
  });
  onTestFinished(() => void vi.restoreAllMocks());
  return { disk, directCalls };
}

it('leaves the event loop while the disk is slow, and moves the same bytes either way', async () => {
  const { disk, directCalls } = timeCallsOf('writeSync');
  const path = join(temporaryDirectory(), 'file');
  const bytes = randomBytes(100 * KiB);
  async function directCallsOfRoundTrip() {
    directCalls.mockClear();
    await nextTurn();
    const written = fs.openSync(path, 'w');
    await writeAll(written, bytes).finally(() => fs.closeSync(written));
    const file = await openToRead(path);
    expect((await readInto(file, Buffer.alloc(200 * KiB), 0)).equals(bytes)).toBe(true);
    expect(await readInto(file, Buffer.alloc(9), bytes.length - 5)).toEqual(bytes.subarray(-5));
    fs.closeSync(file);
    return directCalls.mock.calls.length;
  }

  expect(await directCallsOfRoundTrip()).toBe(4);
  disk.msPerCall = 20;
  expect(await directCallsOfRoundTrip()).toBe(3);
  expect(await directCallsOfRoundTrip()).toBe(0);
  Object.assign(disk, { now: disk.now + 60_000, msPerCall: 0 });
  expect(await directCallsOfRoundTrip()).toBe(4);
});

it('lets reads overlap once they miss the page cache, but not for one that lost the CPU', async () => {
  const { disk, directCalls } = timeCallsOf('readSync');
  const file = await openToRead(import.meta.filename);
  onTestFinished(() => fs.closeSync(file));
  async function directCallsOf(costs: number[]) {
    directCalls.mockClear();
    for (disk.msPerCall of costs)
      expect(String(await readInto(file, Buffer.alloc(6), 0))).toBe('import');
    return directCalls.mock.calls.length;
  }

  expect(await directCallsOf([10, ...Array(19).fill(0)])).toBe(20);
  expect(await directCallsOf(Array(20).fill(0.5))).toBe(9);
});
