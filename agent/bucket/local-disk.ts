import fs from 'node:fs';
import { promisify } from 'node:util';
import { KiB } from '../../common/byte-size.ts';
import { SECOND } from '../../common/time/duration.ts';

// A short call that the page cache serves costs a fraction of waking a thread for it. Longer writes
// also make Linux find larger pages, which in a virtual machine can cost several times the copy.
const SHORT_CALL_BYTES = 32 * KiB;
// Well within the second that the server's health check waits.
const MOST_MS_IN_A_TURN = 50;
const MOST_SLOWNESS = 24;
const WARY_MS = SECOND;

const pooled = { open: promisify(fs.open), read: promisify(fs.read), write: promisify(fs.write) };

/** Makes calls on the event loop while the page cache serves them, and else in the thread pool. */
class DiskCalls {
  readonly #slowCallMs: number;
  #slowness = 0;
  #msInThisTurn: number | undefined;
  #waryUntil = 0;

  constructor(slowCallMs: number) {
    this.#slowCallMs = slowCallMs;
  }

  async make(direct: () => number, inPool: () => Promise<number>): Promise<number> {
    const startedAt = performance.now();
    if (startedAt < this.#waryUntil) return inPool();
    const result = direct();
    this.#note(performance.now() - startedAt);
    return result;
  }

  #note(ms: number): void {
    if (this.#msInThisTurn === undefined) setImmediate(() => (this.#msInThisTurn = undefined));
    this.#msInThisTurn = (this.#msInThisTurn ?? 0) + ms;
    // It rises if over a quarter of the calls are slow. One alone may only have lost the CPU.
    this.#slowness = Math.max(this.#slowness + (ms > this.#slowCallMs ? 3 : -1), 0);
    if (this.#slowness <= MOST_SLOWNESS && this.#msInThisTurn <= MOST_MS_IN_A_TURN) return;
    this.#waryUntil = performance.now() + WARY_MS;
    this.#slowness = 0;
  }
}

// Reads that go to the disk should overlap. Writes only wait when the disk is far behind.
const reads = new DiskCalls(0.1);
const writes = new DiskCalls(1);

/** Gives a descriptor for `fs.closeSync`. */
export function openToRead(path: string): Promise<number> {
  return reads.make(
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
    const count = await (length > SHORT_CALL_BYTES ? inPool() : reads.make(direct, inPool));
    if (count === 0) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}

/** Writes at the file's current position. */
export async function writeAll(file: number, bytes: Buffer): Promise<void> {
  for (let at = 0; at < bytes.length;) {
    at += await writes.make(
      () => fs.writeSync(file, bytes, at, Math.min(bytes.length - at, SHORT_CALL_BYTES)),
      async () => (await pooled.write(file, bytes, at)).bytesWritten,
    );
  }
}
