import { KiB } from '../../../common/byte-size.ts';
import { Undecryptable } from '../checksum.ts';
import { freeChunk, NONCE_BYTES, Payload, SEALED_CHUNK_BYTES } from './age-payload.ts';
import { headerLengthOf, type Keyring } from './keyring.ts';
import { startsLikeAgeFile } from './magic.ts';

const MOST_HEADER_BYTES = 64 * KiB;

/**
 * The plain bytes of an age file, none of them before it is authenticated. Each chunk, given or
 * yielded, is valid until the next is asked for.
 */
export async function* decrypt(
  path: string,
  stored: AsyncIterable<Buffer>,
  keyring: Keyring,
  onKey?: (keyId: string) => void,
): AsyncGenerator<Buffer> {
  let payload: Payload | undefined;
  let start: Buffer = Buffer.alloc(0);
  // Whether a chunk is the last shows only after it, so one is always held back.
  const held = new HeldBytes();
  const opened = (sealed: Buffer, isLast: boolean): Buffer => {
    const chunk = payload?.open(sealed, isLast);
    if (chunk) return chunk;
    throw new Undecryptable(path, 'altered');
  };

  for await (let bytes of stored) {
    if (!payload) {
      const seen = start.length > 0 ? Buffer.concat([start, bytes]) : bytes;
      const length = headerLengthOf(seen.subarray(0, MOST_HEADER_BYTES));
      if (length === undefined || seen.length < length + NONCE_BYTES) {
        start = Buffer.from(seen);
        if (start.length > MOST_HEADER_BYTES) break;
        continue;
      }
      const fileKey = await unwrap(path, seen.subarray(0, length), keyring, onKey);
      payload = new Payload(fileKey, seen.subarray(length, length + NONCE_BYTES));
      bytes = seen.subarray(length + NONCE_BYTES);
    }
    while (held.length + bytes.length > SEALED_CHUNK_BYTES) {
      const rest = bytes.subarray(0, SEALED_CHUNK_BYTES - held.length);
      const chunk = opened(held.length > 0 ? held.add(rest).take() : rest, false);
      bytes = bytes.subarray(rest.length);
      yield chunk;
      freeChunk(chunk);
    }
    held.add(bytes);
  }
  if (!payload) throw new Undecryptable(path, startsLikeAgeFile(start) ? 'altered' : 'plain');
  yield opened(held.take(), true);
}

async function unwrap(
  path: string,
  header: Buffer,
  keyring: Keyring,
  onKey?: (keyId: string) => void,
): Promise<Uint8Array> {
  if (!startsLikeAgeFile(header)) throw new Undecryptable(path, 'plain');
  for (const key of keyring) {
    const fileKey = await key.unwrap(header).catch(() => {
      throw new Undecryptable(path, 'altered');
    });
    if (!fileKey) continue;
    onKey?.(key.id);
    return fileKey;
  }
  throw new Undecryptable(path, 'other key');
}

/** Up to one sealed chunk. A small file takes no more memory than its size. */
class HeldBytes {
  length = 0;
  #buffer = Buffer.alloc(0);

  add(bytes: Buffer): this {
    if (this.length + bytes.length > this.#buffer.length) {
      const earlier = this.#buffer.subarray(0, this.length);
      this.#buffer = Buffer.allocUnsafe(this.#buffer.length ? SEALED_CHUNK_BYTES : bytes.length);
      earlier.copy(this.#buffer);
    }
    this.length += bytes.copy(this.#buffer, this.length);
    return this;
  }

  /** Valid until more is added. */
  take(): Buffer {
    const bytes = this.#buffer.subarray(0, this.length);
    this.length = 0;
    return bytes;
  }
}
