import {
  closeSync,
  existsSync,
  linkSync,
  openSync,
  readSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { EMPTY_CHECKSUM, extendChecksum } from '../../../agent/bucket/checksum.ts';
import { KiB, MiB } from '../../../common/byte-size.ts';
import { contentBetween, NAME_PREFIX } from './content.ts';

/** The components beside the data, its digest and the table of contents, with their sizes. */
const SIDE_FILES: Record<string, (dataSize: number) => number> = {
  'CompressionInfo.db': (size) => 50 + size / 2000,
  'Filter.db': (size) => 20 + size / 1000,
  'Index.db': (size) => 30 + size / 100,
  'Scylla.db': () => 600,
  'Statistics.db': () => 5 * KiB,
  'Summary.db': (size) => 90 + size / 10_000,
};
export const COMPONENTS = [...Object.keys(SIDE_FILES), 'Data.db', 'Digest.crc32', 'TOC.txt'];

export function sstableName(index: number) {
  return `${NAME_PREFIX}${index.toString(36).padStart(18, '0')}-big`;
}

function checksumOf(size: number) {
  return [...contentBetween(0, size)].reduce(extendChecksum, EMPTY_CHECKSUM);
}

function writeContent(path: string, size: number) {
  const file = openSync(path, 'w');
  for (const piece of contentBetween(0, size)) writeSync(file, piece);
  closeSync(file);
}

/** Writes SSTables of nine components. Large files of one size are hard links to one in `scratch`. */
export class SSTableWriter {
  /** Of all files so far. */
  bytes = 0;
  #count = 0;
  readonly #written: string[] = [];

  constructor(readonly scratch: string) {}

  /** With `bare`, the data is all that has any size. Gives the SSTable's name. */
  add(directory: string, dataSize: number, { bare = false } = {}) {
    const name = sstableName(this.#count++);
    const pathOf = (component: string) => join(directory, `${name}-${component}`);
    for (const [component, sizeFor] of Object.entries(SIDE_FILES))
      this.#write(pathOf(component), Math.round(sizeFor(bare ? 0 : dataSize)));
    this.#write(pathOf('Data.db'), dataSize);
    const texts = {
      'Digest.crc32': String(checksumOf(dataSize).crc32),
      'TOC.txt': `${COMPONENTS.join('\n')}\n`,
    };
    for (const [component, text] of Object.entries(texts)) {
      writeFileSync(pathOf(component), text);
      this.bytes += text.length;
    }
    this.#written.push(...COMPONENTS.map(pathOf));
    return name;
  }

  /** Some machines drop idle files from the page cache, and then whoever comes first pays for all. */
  warmUp(isWanted = (_path: string) => true) {
    const buffer = Buffer.allocUnsafe(MiB);
    for (const path of this.#written.filter(isWanted)) {
      const file = openSync(path, 'r');
      while (readSync(file, buffer) > 0);
      closeSync(file);
    }
  }

  #write(path: string, size: number) {
    this.bytes += size;
    if (size < 16 * MiB) return writeContent(path, size);
    const original = join(this.scratch, `content-${size}`);
    if (!existsSync(original)) writeContent(original, size);
    linkSync(original, path);
  }
}
