import { closeSync, openSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { sameChecksum } from '../../common/backup-format/manifest.ts';
import { KiB, MiB } from '../../common/byte-size.ts';
import { failed } from '../../common/errors.ts';
import { MAX_METADATA_BYTES } from '../../common/limits.ts';
import type { Bucket, CallOptions, Checksum, TransferOptions } from './bucket.ts';
import { downloadBuffers } from './buffer-pool.ts';
import {
  EMPTY_CHECKSUM,
  extendChecksum,
  keepIfUndecryptable,
  requireChecksum,
  Undecryptable,
} from './checksum.ts';
import { DirectIo } from './direct-io.ts';
import { writeAll } from './local-disk.ts';

// One half is written while the other fills.
const BUFFER_BYTES = 2 * MiB;
const SMALL_BUFFER_BYTES = 64 * KiB;

export interface DownloadOptions extends TransferOptions {
  /** What is known of the object. A difference is a `ChecksumMismatch`. */
  expected?: Partial<Checksum>;
}

/** A whole object in memory: for manifests, schemas and digests, never for data. */
export async function readObject(
  bucket: Bucket,
  key: string,
  options?: TransferOptions,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of bucket.get(key, options)) {
    size += chunk.length;
    if (size > MAX_METADATA_BYTES) {
      throw failed(
        `${bucket.name}/${key} is larger than ${MAX_METADATA_BYTES / MiB} MiB, so it is not what its name says; move it away`,
      );
    }
    chunks.push(Buffer.from(chunk));
  }
  return Buffer.concat(chunks);
}

/** Reads an object through and keeps nothing of it. */
export function checksumObject(
  bucket: Bucket,
  key: string,
  options: TransferOptions = {},
): Promise<Checksum> {
  return readThrough(bucket, key, options);
}

/** Whether reading an object gives bytes of this checksum. */
export async function holds(
  bucket: Bucket,
  key: string,
  expected: Checksum,
  options: TransferOptions,
): Promise<boolean> {
  const actual = await checksumObject(bucket, key, options).catch(keepIfUndecryptable);
  return !(actual instanceof Undecryptable) && sameChecksum(actual, expected);
}

/**
 * Writes an object to a file in an existing directory, checking it on the way. After a failure the
 * file is gone; after a crash it may be partial, so download to a name that nothing else reads.
 */
export async function downloadObject(
  bucket: Bucket,
  key: string,
  path: string,
  options: DownloadOptions = {},
): Promise<Checksum> {
  const file = openSync(path, 'w');
  const direct = new DirectIo(file, 'write');
  try {
    const checksum = await readThrough(bucket, key, options, async (chunk, position) => {
      const done = await direct.move(chunk, position);
      await writeAll(file, chunk.subarray(done), position + done);
    });
    requireChecksum(`${bucket.name}/${key}`, checksum, options.expected);
    return checksum;
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  } finally {
    closeSync(file);
    await direct.close();
  }
}

async function readThrough(
  bucket: Bucket,
  key: string,
  options: DownloadOptions,
  write?: (chunk: Buffer, position: number) => Promise<void>,
): Promise<Checksum> {
  const isSmall = (options.expected?.size ?? Infinity) <= SMALL_BUFFER_BYTES;
  const { buffer, release } = await downloadBuffers.borrow(
    isSmall ? SMALL_BUFFER_BYTES : BUFFER_BYTES,
    options.signal,
  );
  try {
    let checksum = EMPTY_CHECKSUM;
    for await (const chunk of bucket.get(key, { ...options, buffer })) {
      checksum = extendChecksum(checksum, chunk);
      await write?.(chunk, checksum.size - chunk.length);
    }
    return checksum;
  } finally {
    release();
  }
}

/** Rejects as a `conflict`, with the way to thaw it, unless an archived object can be read for now. */
export async function requireThawed(
  bucket: Bucket,
  key: string,
  options?: CallOptions,
): Promise<void> {
  for await (const _ of bucket.get(key, options)) return;
}
