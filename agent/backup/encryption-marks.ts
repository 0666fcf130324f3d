import { manifestsPrefix } from '../../common/backup-format/bucket-layout.ts';
import { invalid } from '../../common/errors.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { Undecryptable } from '../bucket/checksum.ts';
import { listKeyMarks, KEY_MARKS, keyMarkOf } from '../catalogue/key-marks.ts';
import { listManifests, tryReadManifest, UnreadableManifest } from '../catalogue/manifests.ts';

const MARK = Buffer.from('The objects of this location are age files. Drydock wrote them.\n');

/** A location is encrypted or it is not. The config decides which, and this catches a slip in it. */
export async function refuseMixing(bucket: Bucket, options: CallOptions): Promise<void> {
  const marks = await listKeyMarks(bucket, options).catch((error: unknown) => {
    // Credentials for plain backups may be limited to the cluster's own paths.
    if (bucket.encryption || options.signal?.aborted) throw error;
    return [];
  });
  const isMarked = marks.length > 0;
  if (isMarked === Boolean(bucket.encryption)) return;
  if (isMarked) {
    throw invalid(
      `${bucket.name} holds encrypted backups, but this agent has no key for it; add the location under "encryption" in its config file. To use an emptied location without encryption, delete ${KEY_MARKS} there`,
    );
  }
  // Without a mark there are usually no backups, or else the mark was lost.
  const manifests = await listManifests(bucket, manifestsPrefix(), options);
  for (const id of new Set([manifests[0], manifests.at(-1)])) {
    const manifest = id && (await tryReadManifest(bucket, id, options));
    const cause = manifest instanceof UnreadableManifest && manifest.cause;
    if (cause instanceof Undecryptable && cause.reason === 'plain') {
      throw invalid(
        `${bucket.name} holds plain backups, such as ${id?.tag}, but this agent is told to encrypt it; name a new location or prefix under "encryption", and back up there`,
      );
    }
  }
}

/** Leaves a sign that the key which encrypts now has written here. */
export async function markKey(bucket: Bucket, options: CallOptions): Promise<void> {
  const [keyId] = bucket.encryption?.keyIds ?? [];
  if (keyId === undefined || (await bucket.stat(keyMarkOf(keyId), options))) return;
  await bucket.put(keyMarkOf(keyId), MARK, options);
}
