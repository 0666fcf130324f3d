// The part of an age file after its header, as age-encryption.org/v1 defines it. The library has it
// too, but in JavaScript, which is several times slower than Node's own cipher.
import { createCipheriv, createDecipheriv, hkdfSync } from 'node:crypto';
import { MessageChannel } from 'node:worker_threads';
import { NOT_A_SIZE } from '../../../common/backup-format/manifest.ts';
import { KiB } from '../../../common/byte-size.ts';

const CIPHER = 'chacha20-poly1305';
const TAG_BYTES = 16;
export const NONCE_BYTES = 16;
export const CHUNK_BYTES = 64 * KiB;
export const SEALED_CHUNK_BYTES = CHUNK_BYTES + TAG_BYTES;
/** A header with one X25519 recipient, and the nonce. */
const PREAMBLE_BYTES = 168 + NONCE_BYTES;

export function chunkCountOf(size: number): number {
  return Math.max(Math.ceil(size / CHUNK_BYTES), 1);
}

export function storedSizeOf(size: number): number {
  return PREAMBLE_BYTES + size + TAG_BYTES * chunkCountOf(size);
}

export function plainSizeOf(storedSize: number): number {
  const payload = storedSize - PREAMBLE_BYTES;
  const size = payload - TAG_BYTES * Math.ceil(payload / SEALED_CHUNK_BYTES);
  return size >= 0 && storedSizeOf(size) === storedSize ? size : NOT_A_SIZE;
}

/** Seals or opens the chunks of one file. It counts them itself, so no nonce can be used twice. */
export class Payload {
  readonly #key: Buffer;
  #chunks = 0;

  constructor(fileKey: Uint8Array, nonce: Uint8Array) {
    this.#key = Buffer.from(hkdfSync('sha256', fileKey, nonce, 'payload', 32));
  }

  /** The sealed chunk in two pieces. */
  seal(chunk: Uint8Array, isLast: boolean): Buffer[] {
    const cipher = createCipheriv(CIPHER, this.#key, this.#nextNonce(isLast), {
      authTagLength: TAG_BYTES,
    });
    const sealed = cipher.update(chunk);
    cipher.final();
    return [sealed, cipher.getAuthTag()];
  }

  /** Undefined unless these are the very bytes that were sealed for this place. */
  open(sealed: Buffer, isLast: boolean): Buffer | undefined {
    const length = sealed.length - TAG_BYTES;
    // Only an empty file has an empty chunk.
    if (length < (this.#chunks === 0 ? 0 : 1)) return undefined;
    const decipher = createDecipheriv(CIPHER, this.#key, this.#nextNonce(isLast), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAuthTag(sealed.subarray(length));
    const chunk = decipher.update(sealed.subarray(0, length));
    try {
      decipher.final();
      return chunk;
    } catch {
      return undefined;
    }
  }

  #nextNonce(isLast: boolean): Buffer {
    const nonce = Buffer.alloc(12);
    nonce.writeUIntBE(this.#chunks++, 5, 6);
    nonce[11] = Number(isLast);
    return nonce;
  }
}

const { port1: closedPort } = new MessageChannel();
closedPort.close();

/**
 * Frees a whole chunk that `Payload` gave. The cipher allocates each anew, and the collector lets
 * tens of MiB of them pile up; memory that is transferred to a closed port goes at once.
 */
export function freeChunk({ buffer, length }: Buffer): void {
  if (length === CHUNK_BYTES && buffer instanceof ArrayBuffer)
    closedPort.postMessage(null, [buffer]);
}
