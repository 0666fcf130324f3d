import { randomBytes } from 'node:crypto';
import { MiB } from '../../../common/byte-size.ts';
import type { Checksum, Filler } from '../bucket.ts';
import { BufferPool } from '../buffer-pool.ts';
import { EMPTY_CHECKSUM, extendChecksum, requireChecksum } from '../checksum.ts';
import {
  CHUNK_BYTES,
  chunkCountOf,
  freeChunk,
  NONCE_BYTES,
  Payload,
  SEALED_CHUNK_BYTES,
  storedSizeOf,
} from './age-payload.ts';
import type { Key } from './keyring.ts';

const CHUNKS_IN_A_READ = 8;
const plainBuffers = new BufferPool(4 * MiB);

/** The age file of a source, made as it is sent. */
export class EncryptingSource implements Filler {
  readonly name: string;
  readonly size: number;
  /** Of the plain bytes that have been read. */
  checksum: Checksum = EMPTY_CHECKSUM;
  readonly #plain: Filler;
  readonly #key: Key;
  readonly #expectedCrc32: number | undefined;
  #payload: Payload | undefined;
  #chunksLeft = 0;
  /** Sealed bytes that the last buffer had no room for. */
  #waiting: Buffer[] = [];

  constructor(plain: Filler, key: Key, expectedCrc32: number | undefined) {
    this.name = plain.name;
    this.size = storedSizeOf(plain.size);
    this.#plain = plain;
    this.#key = key;
    this.#expectedCrc32 = expectedCrc32;
  }

  async fill(buffer: Buffer, offset: number): Promise<void> {
    // A file that is read again may give other bytes, so each start has a file key of its own.
    const payload = (offset > 0 && this.#payload) || (await this.#start());
    let filled = this.#place(this.#waiting.splice(0), buffer, 0);
    while (filled < buffer.length) {
      const wanted = Math.ceil((buffer.length - filled) / SEALED_CHUNK_BYTES);
      const count = Math.min(wanted, CHUNKS_IN_A_READ);
      const length = Math.min(count * CHUNK_BYTES, this.#plain.size - this.checksum.size);
      const { buffer: plain, release } = await plainBuffers.borrow(length);
      try {
        await this.#plain.fill(plain, this.checksum.size);
        this.checksum = extendChecksum(this.checksum, plain);
        for (let at = 0; at < count * CHUNK_BYTES; at += CHUNK_BYTES) {
          const isLast = --this.#chunksLeft === 0;
          if (isLast) requireChecksum(this.name, this.checksum, { crc32: this.#expectedCrc32 });
          const sealed = payload.seal(plain.subarray(at, at + CHUNK_BYTES), isLast);
          filled = this.#place(sealed, buffer, filled);
        }
      } finally {
        release();
      }
    }
  }

  async #start(): Promise<Payload> {
    const { header, fileKey } = await this.#key.newHeader();
    const nonce = randomBytes(NONCE_BYTES);
    this.#waiting = [header, nonce];
    this.#chunksLeft = chunkCountOf(this.#plain.size);
    this.checksum = EMPTY_CHECKSUM;
    return (this.#payload = new Payload(fileKey, nonce));
  }

  /** Gives how far the buffer is filled then. */
  #place(pieces: Buffer[], buffer: Buffer, from: number): number {
    let filled = from;
    for (const piece of pieces) {
      const copied = piece.copy(buffer, filled);
      filled += copied;
      if (copied < piece.length) this.#waiting.push(piece.subarray(copied));
      else freeChunk(piece);
    }
    return filled;
  }
}
