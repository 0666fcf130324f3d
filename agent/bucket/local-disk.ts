import fs from 'node:fs';
import { promisify } from 'node:util';
import { KiB } from '../../common/byte-size.ts';

// A backup reads two such files of every SSTable, and a thread would have to be woken for each.
const SHORT_READ_BYTES = 64 * KiB;

const read = promisify(fs.read);
const write = promisify(fs.write);

/** Gives a descriptor for `fs.closeSync`. */
export async function openToRead(path: string): Promise<number> {
  return fs.openSync(path, 'r');
}

/** Gives the part of the buffer that was filled, which is all of it unless the file ends first. */
export async function readInto(file: number, buffer: Buffer, position: number): Promise<Buffer> {
  let filled = 0;
  while (filled < buffer.length) {
    const length = buffer.length - filled;
    const count =
      length > SHORT_READ_BYTES
        ? (await read(file, buffer, filled, length, position + filled)).bytesRead
        : fs.readSync(file, buffer, filled, length, position + filled);
    if (count === 0) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}

export async function writeAll(file: number, bytes: Buffer, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;)
    done += (await write(file, bytes, done, bytes.length - done, position + done)).bytesWritten;
}
