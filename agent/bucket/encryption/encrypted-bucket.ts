import { failed } from '../../../common/errors.ts';
import type { Bucket, StoredObject } from '../bucket.ts';
import { Undecryptable } from '../checksum.ts';
import { withFiller } from '../source.ts';
import { CHUNK_BYTES, plainSizeOf, storedSizeOf } from './age-payload.ts';
import { decrypt } from './decrypt.ts';
import { EncryptingSource } from './encrypting-source.ts';
import type { Keyring } from './keyring.ts';

/** The same bucket, with each object an age file. Sizes, checksums and progress are of the plain bytes. */
export function withKeys(bucket: Bucket, keyring: Keyring): Bucket {
  const [first] = keyring;
  const asPlain = (object: StoredObject): StoredObject =>
    Object.assign(object, { size: plainSizeOf(object.size) });

  const encrypted: Bucket = {
    name: bucket.name,
    locks: bucket.locks,
    encryption: {
      keyIds: keyring.map(({ id }) => id),
      storedSizeOf,
      async keyOf(key, options) {
        let keyId: string | undefined;
        try {
          for await (const _ of encrypted.get(key, { ...options, onKey: (id) => (keyId = id) }))
            break;
          return keyId;
        } catch (error) {
          if (error instanceof Undecryptable) return undefined;
          throw error;
        }
      },
    },

    async put(key, source, { expectedCrc32, keyId = first.id, onProgress, ...options } = {}) {
      const chosen = keyring.find(({ id }) => id === keyId);
      if (!chosen) throw failed(`cannot write ${bucket.name}/${key}: the key ${keyId} is gone`);
      return withFiller(source, async (plain) => {
        const sealed = new EncryptingSource(plain, chosen, expectedCrc32);
        let unreported = plain.size;
        const report = (bytes: number): void => {
          const share = Math.min(bytes, unreported);
          unreported -= share;
          onProgress?.(share);
        };
        await bucket.put(key, sealed, { ...options, onProgress: report });
        return { ...sealed.checksum, keyId };
      });
    },

    async *get(key, { onProgress, onKey, buffer, ...options } = {}) {
      // One half takes what arrives, and the other what is decrypted.
      const half = buffer && buffer.length >= 4 * CHUNK_BYTES ? buffer.length >> 1 : undefined;
      const stored = bucket.get(key, { ...options, buffer: buffer?.subarray(half) });
      const chunks = decrypt(`${bucket.name}/${key}`, stored, keyring, onKey);
      for await (const chunk of buffer && half
        ? joined(chunks, buffer.subarray(0, half))
        : chunks) {
        options.signal?.throwIfAborted();
        onProgress?.(chunk.length);
        yield chunk;
      }
    },

    async stat(key, options) {
      const object = await bucket.stat(key, options);
      return object && asPlain(object);
    },
    async *list(directory, options) {
      for await (const object of bucket.list(directory, options)) yield asPlain(object);
    },
    listDirectories: (directory, options) => bucket.listDirectories(directory, options),
    copy: (from, to, options) => bucket.copy(from, to, options),
    delete: (keys, options) => bucket.delete(keys, options),
    discardUnfinished: (directory, startedBefore, options) =>
      bucket.discardUnfinished(directory, startedBefore, options),
  };
  return encrypted;
}

/** Few large writes cost far less than one for each chunk. */
async function* joined(chunks: AsyncIterable<Buffer>, buffer: Buffer): AsyncGenerator<Buffer> {
  let filled = 0;
  for await (const chunk of chunks) {
    if (filled + chunk.length > buffer.length) {
      yield buffer.subarray(0, filled);
      filled = 0;
    }
    filled += chunk.copy(buffer, filled);
  }
  yield buffer.subarray(0, filled);
}
