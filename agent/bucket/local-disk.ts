import fs from 'node:fs';
import { promisify } from 'node:util';
import { KiB } from '../../common/byte-size.ts';
import { SECOND } from '../../common/duration.ts';

// A short call that the page cache serves costs a fraction of waking a thread for it. Longer writes
// also make Linux find larger pages, which in a virtual machine can cost several times the copy.
const SHORT_CALL_BYTES = 32 * KiB;
// Well within the second that the server's health check waits.
const MOST_MS_IN_A_TURN = 50;
const WARY_MS = SECOND;

const pooled = { open: promisify(fs.open), read: promisify(fs.read), write: promisify(fs.write) };

let waryUntil = 0;
let msInThisTurn: number | undefined;

/** On the event loop while the disk answers at once, and in the thread pool once it has held the loop up. */
async function onDisk(direct: () => number, inPool: () => Promise<number>): Promise<number> {
  const startedAt = performance.now();
  if (startedAt < waryUntil) return inPool();
  const result = direct();
  const endedAt = performance.now();
  if (msInThisTurn === undefined) setImmediate(() => (msInThisTurn = undefined));
  msInThisTurn = (msInThisTurn ?? 0) + endedAt - startedAt;
  if (msInThisTurn > MOST_MS_IN_A_TURN) waryUntil = endedAt + WARY_MS;
  return result;
}

/** Gives a descriptor for `fs.closeSync`. */
export function openToRead(path: string): Promise<number> {
  return onDisk(
    () => fs.openSync(path, 'r'),
    () => pooled.open(path, 'r'),
  );
}

/** Gives the part of the buffer that was filled, which is all of it unless the file ends first. */
export async function readInto(file: number, buffer: Buffer, position: number): Promise<Buffer> {
  let filled = 0;
  while (filled < buffer.length) {
    const length = buffer.length - filled;
    const direct = (): number => fs.readSync(file, buffer, filled, length, position + filled);
    const inPool = async (): Promise<number> =>
      (await pooled.read(file, buffer, filled, length, position + filled)).bytesRead;
    const count = await (length > SHORT_CALL_BYTES ? inPool() : onDisk(direct, inPool));
    if (count === 0) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}

/** Writes at the file's current position. */
export async function writeAll(file: number, bytes: Buffer): Promise<void> {
  for (let at = 0; at < bytes.length;) {
    at += await onDisk(
      () => fs.writeSync(file, bytes, at, Math.min(bytes.length - at, SHORT_CALL_BYTES)),
      async () => (await pooled.write(file, bytes, at)).bytesWritten,
    );
  }
}
