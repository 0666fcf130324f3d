import pLimit, { type LimitFunction } from 'p-limit';
import { KiB } from '../../common/byte-size.ts';
import type { LocalSSTable } from './local-sstable.ts';

// Most of a node's files are this small, and their time is all spent waiting for the reply.
const LARGEST_SMALL_FILE = 256 * KiB;
const SMALL_FILES_TO_A_TRANSFER = 16;
const MOST_SMALL_FILES = 128;

/** How much of a node's upload may be in flight. Small files never wait behind large ones. */
export class TransferSlots {
  readonly #large: Record<'files' | 'sstables', LimitFunction>;
  readonly #small: Record<'files' | 'sstables', LimitFunction>;

  constructor(transfers: number) {
    const smallFiles = Math.min(transfers * SMALL_FILES_TO_A_TRANSFER, MOST_SMALL_FILES);
    // Few SSTables are in flight, so that each is soon whole and a retry has little to read back.
    // Large ones also queue with their small files, and the transfers must not idle meanwhile.
    this.#large = { files: pLimit(transfers), sstables: pLimit(4 * transfers) };
    this.#small = { files: pLimit(smallFiles), sstables: pLimit(smallFiles / 2) };
  }

  forFile({ size }: { size: number }): LimitFunction {
    return (size > LARGEST_SMALL_FILE ? this.#large : this.#small).files;
  }

  forSSTable({ components }: LocalSSTable): LimitFunction {
    const isLarge = components.some(({ size }) => size > LARGEST_SMALL_FILE);
    return (isLarge ? this.#large : this.#small).sstables;
  }
}
