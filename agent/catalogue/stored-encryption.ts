import {
  keyPlaceOf,
  looksLikeEncryptedDigest,
  metadataNameOf,
  type KeyPlace,
} from '../../common/backup-format/sstable-encryption.ts';
import { kindOf } from '../../common/errors.ts';
import type { Bucket } from '../bucket/bucket.ts';
import { readObject } from '../bucket/object-reads.ts';
import type { BackupFile } from './node-files.ts';

/** Reads a stored `Scylla.db`, if there is one. Undefined unless it says that its SSTable is encrypted. */
export async function readKeyPlace(
  bucket: Bucket,
  metadataKey: string | undefined,
  signal: AbortSignal | undefined,
): Promise<KeyPlace | undefined> {
  if (metadataKey === undefined) return undefined;
  try {
    return keyPlaceOf(await readObject(bucket, metadataKey, { signal }));
  } catch (error) {
    // A missing file is reported as such, by whoever lists them.
    if (kindOf(error) === 'not_found') return undefined;
    throw error;
  }
}

function metadataKeyOf(files: readonly BackupFile[], name: string): string | undefined {
  const metadataName = metadataNameOf(name);
  return files.find((file) => file.name === metadataName)?.key;
}

/**
 * Where the keys of a table's encrypted SSTables are, by the first and the last of them, since the
 * provider can change. A table without any costs no request.
 */
export async function sampleKeyPlaces(
  bucket: Bucket,
  files: readonly BackupFile[],
  signal: AbortSignal,
): Promise<KeyPlace[]> {
  const digests = files.filter(({ name, storedSize }) =>
    looksLikeEncryptedDigest(name, storedSize),
  );
  const places = new Set<KeyPlace>();
  for (const digest of new Set([digests[0], digests.at(-1)])) {
    const place = digest && (await readKeyPlace(bucket, metadataKeyOf(files, digest.name), signal));
    if (place) places.add(place);
  }
  return [...places];
}
