import fs from 'node:fs';
import { promisify } from 'node:util';
import { KiB } from '../../common/byte-size.ts';
import { codeOf } from '../../common/errors.ts';
import { isPageAligned } from './buffer-pool.ts';

// A multiple of every disk's sector and every processor's page.
const BLOCK = 64 * KiB;
const SMALLEST_CALL = 256 * KiB;

/**
 * Reads or writes the bulk of an open file past the page cache. Filling that costs more CPU than
 * checking the bytes, and takes memory from the database.
 */
export class DirectIo {
  readonly #file: number;
  readonly #call: 'read' | 'write';
  #direct: Promise<number | undefined> | undefined;
  #isRefused = process.platform !== 'linux';

  constructor(file: number, call: 'read' | 'write') {
    this.#file = file;
    this.#call = call;
  }

  /** Gives the number of bytes moved, which may be 0. The caller moves the rest as usual. */
  async move(bytes: Buffer, position: number): Promise<number> {
    const isFit = bytes.length >= SMALLEST_CALL && position % BLOCK === 0 && isPageAligned(bytes);
    if (!isFit || this.#isRefused) return 0;
    const { O_DIRECT, O_RDONLY, O_WRONLY } = fs.constants;
    // By its descriptor, since its name may lead elsewhere by now.
    this.#direct ??= promisify(fs.open)(
      `/proc/self/fd/${this.#file}`,
      O_DIRECT | (this.#call === 'read' ? O_RDONLY : O_WRONLY),
    ).catch(() => undefined);
    const direct = await this.#direct;
    if (direct === undefined) return 0;
    return new Promise((resolve, reject) => {
      const length = bytes.length - (bytes.length % BLOCK);
      const done = (error: Error | null, count: number): void => {
        if (!error) return resolve(count);
        if (codeOf(error) !== 'EINVAL') return reject(error);
        this.#isRefused = true;
        resolve(0);
      };
      if (this.#call === 'read') fs.read(direct, bytes, 0, length, position, done);
      else fs.write(direct, bytes, 0, length, position, done);
    });
  }

  /** Once no call is under way. The file itself stays open. */
  async close(): Promise<void> {
    const opening = this.#direct;
    this.#direct = undefined;
    const direct = await opening;
    if (direct !== undefined) await promisify(fs.close)(direct);
  }
}
