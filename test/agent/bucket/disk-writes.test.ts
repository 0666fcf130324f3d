import fs from 'node:fs';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { sharedByPath } from '../../../agent/bucket/directory/shared-calls.ts';
import { downloadObject } from '../../../agent/bucket/object-reads.ts';
import { MiB } from '../../../common/byte-size.ts';
import { openIn, startDirectoryStore } from '../../support/storage/test-store.ts';

describe('a file that goes to a directory and back', () => {
  const bytes = randomBytes(9 * MiB + 300_001);

  async function roundTrip() {
    const store = await startDirectoryStore();
    onTestFinished(() => store.stop());
    await store.createBucket('b');
    const bucket = await openIn(store, 'b');
    const [path, copy] = [join(store.path, 'original'), join(store.path, 'copy')];
    fs.writeFileSync(path, bytes);
    await downloadObject(bucket, 'key', copy, { expected: await bucket.put('key', { path }) });
    return fs.readFileSync(copy);
  }

  function failDirectWrites(code: string) {
    const { write } = fs;
    const refused = vi.fn((done) => done(Object.assign(new Error(code), { code })));
    const spy = vi.spyOn(fs, 'write').mockImplementation((...args) => {
      const flags = /flags:\s*(\d+)/.exec(fs.readFileSync(`/proc/self/fdinfo/${args[0]}`, 'utf8'))!;
      if (parseInt(flags[1]!, 8) & fs.constants.O_DIRECT) refused(args.at(-1));
      else Reflect.apply(write, fs, args);
    });
    onTestFinished(() => spy.mockRestore());
    return refused;
  }

  it('is the same, whatever is left over after the last whole block', async () => {
    expect((await roundTrip()).equals(bytes)).toBe(true);
  });

  describe.runIf(process.platform === 'linux')('where writes past the page cache', () => {
    it('are refused, is written through it', async () => {
      const refused = failDirectWrites('EINVAL');
      expect((await roundTrip()).equals(bytes)).toBe(true);
      expect(refused).toHaveBeenCalled();
    });

    it('fail, fails', async () => {
      failDirectWrites('EIO');
      await expect(roundTrip()).rejects.toThrow('EIO');
    });
  });
});

it('shares a call only among those who asked before it began, and outlasts its failure', async () => {
  const calls: { resolve: (value: string) => void; reject: (error: string) => void }[] = [];
  const sync = sharedByPath(
    () => new Promise((resolve, reject) => calls.push({ resolve, reject })),
  );
  const [first, second, third] = [sync('a'), sync('a'), sync('a')];
  calls[0]!.reject('failed');
  await expect(first).rejects.toBe('failed');
  await turn();
  const late = sync('a');
  calls[1]!.resolve('second call');
  expect(await Promise.all([second, third])).toEqual(['second call', 'second call']);
  await turn();
  calls[2]!.resolve('third call');
  expect([await late, calls.length]).toEqual(['third call', 3]);
});
