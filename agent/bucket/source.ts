import fs from 'node:fs';
import { failed, messageOf } from '../../common/errors.ts';
import type { Filler, Source } from './bucket.ts';
import { openToRead, readInto } from './local-disk.ts';

/** Any source as one that fills buffers. A file stays open while `work` lasts. */
export async function withFiller<Result>(
  source: Source,
  work: (filler: Filler) => Promise<Result>,
): Promise<Result> {
  if (source instanceof Uint8Array) {
    return work({
      name: 'the content',
      size: source.length,
      fill: async (buffer, offset) => buffer.set(source.subarray(offset, offset + buffer.length)),
    });
  }
  if ('fill' in source) return work(source);

  const unreadable = (error: unknown): never => {
    throw failed(`cannot read ${source.path}: ${messageOf(error)}`, error);
  };
  const file = await openToRead(source.path).catch(unreadable);
  try {
    // Once the file is open, neither this nor closing it waits for the disk.
    const { size } = fs.fstatSync(file);
    return await work({
      name: source.path,
      size,
      async fill(buffer, offset) {
        const bytes = await readInto(file, buffer, offset).catch(unreadable);
        if (bytes.length < buffer.length)
          unreadable(new Error(`it shrank from ${size} bytes while it was read`));
      },
    });
  } finally {
    fs.closeSync(file);
  }
}
