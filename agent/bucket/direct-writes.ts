import fs from 'node:fs';
import { promisify } from 'node:util';
import { KiB } from '../../common/byte-size.ts';
import { codeOf } from '../../common/errors.ts';
import { isPageAligned } from './buffer-pool.ts';

// A multiple of every disk's sector and every processor's page.
const BLOCK = 64 * KiB;
const SMALLEST_WRITE = 256 * KiB;

/**
 * Writes the bulk of an open file past the page cache. Filling that costs more CPU than receiving
 * and checking the bytes, and takes memory from the database.
 */
export class DirectWrites {
  readonly #file: number;
  #direct: Promise<number | undefined> | undefined;
  #isRefused = process.platform !== 'linux';

  constructor(file: number) {
    this.#file = file;
  }

  /** Gives the number of bytes written, which may be 0. The caller writes the rest as usual. */
  async write(bytes: Buffer, position: number): Promise<number> {
    const isFit = bytes.length >= SMALLEST_WRITE && position % BLOCK === 0 && isPageAligned(bytes);
    if (!isFit || this.#isRefused) return 0;
    // By its descriptor, since its name may lead elsewhere by now.
    this.#direct ??= promisify(fs.open)(
      `/proc/self/fd/${this.#file}`,
      fs.constants.O_WRONLY | fs.constants.O_DIRECT,
    ).catch(() => undefined);
    const direct = await this.#direct;
    if (direct === undefined) return 0;
    return new Promise((resolve, reject) => {
      const length = bytes.length - (bytes.length % BLOCK);
      fs.write(direct, bytes, 0, length, position, (error, count) => {
        if (!error) return resolve(count);
        if (codeOf(error) !== 'EINVAL') return reject(error);
        this.#isRefused = true;
        resolve(0);
      });
    });
  }

  /** Once no write is under way. The file itself stays open. */
  async close(): Promise<void> {
    const opening = this.#direct;
    this.#direct = undefined;
    const direct = await opening;
    if (direct !== undefined) await promisify(fs.close)(direct);
  }
}
