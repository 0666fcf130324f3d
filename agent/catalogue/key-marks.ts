import type { Manifest } from '../../common/backup-format/manifest.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';

// An age file does not say which key it is for, so each key that writes to a location leaves a mark.
// Marks only explain and catch mistakes: nothing is read or written differently for them.
export const KEY_MARKS = 'backup/encryption/';

export function keyMarkOf(keyId: string): string {
  return `${KEY_MARKS}key_${keyId}`;
}

/** The IDs of the keys that have written here. */
export async function listKeyMarks(bucket: Bucket, options?: CallOptions): Promise<string[]> {
  const keyIds: string[] = [];
  for await (const { key } of bucket.list(KEY_MARKS, options)) {
    const [, keyId] = /\/key_([0-9a-f]{16})$/.exec(key) ?? [];
    if (keyId) keyIds.push(keyId);
  }
  return keyIds.sort();
}

/** Those of `keyIds` that this agent cannot decrypt with. */
export function keysLacking(bucket: Bucket, keyIds: readonly string[] = []): string[] {
  return keyIds.filter((keyId) => !bucket.encryption?.keyIds.includes(keyId));
}

/** Says so if this agent can read the manifest, but not all that it names. */
export function describeKeyLack(bucket: Bucket, manifest: Manifest): string | undefined {
  const lacking = keysLacking(bucket, manifest.drydock_keys);
  if (lacking.length === 0) return undefined;
  return `${manifest.snapshot_tag} needs the key ${lacking.join(' and ')}, which this agent lacks for ${bucket.name}; add it to the key file`;
}
