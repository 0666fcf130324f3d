import {
  manifestKey,
  nodeManifestsPrefix,
  parseManifestKey,
  type ManifestId,
  type NodeTree,
} from '../../common/backup-format/bucket-layout.ts';
import {
  decodeManifest,
  type DecodeOptions,
  type Manifest,
} from '../../common/backup-format/manifest.ts';
import { DrydockError, invalid, messageOf } from '../../common/errors.ts';
import type { Bucket, CallOptions, StoredObject } from '../bucket/bucket.ts';
import { keepIfUndecryptable, Undecryptable } from '../bucket/checksum.ts';
import { startsLikeAgeFile } from '../bucket/encryption/magic.ts';
import { readObject } from '../bucket/object-reads.ts';

export type StoredManifest = ManifestId & StoredObject;

/** The object was read, but it is not a manifest. Trying again does not help. */
export class UnreadableManifest extends DrydockError {
  /** Completes "the object …". */
  readonly problem: string;
  /** It may be sound, for an agent that has its key. */
  readonly lacksKey: boolean;

  constructor(path: string, cause: unknown) {
    const sealed = cause instanceof Undecryptable ? cause : undefined;
    const words = sealed?.problem ?? `is damaged: ${messageOf(cause)}`;
    super('failed', `the manifest ${path} ${words}`, cause);
    this.problem = sealed?.problem ?? `is not a manifest: ${messageOf(cause)}`;
    this.lacksKey = sealed?.reason === 'other key';
  }
}

/** Manifests of every kind under a prefix, the newest tag first. Other objects are passed over. */
export async function listManifests(
  bucket: Bucket,
  prefix: string,
  options?: CallOptions,
): Promise<StoredManifest[]> {
  const manifests: StoredManifest[] = [];
  for await (const object of bucket.list(prefix, options)) {
    const id = parseManifestKey(object.key);
    if (id) manifests.push(Object.assign(id, object));
  }
  return manifests.sort((a, b) => b.tag.localeCompare(a.tag) || a.key.localeCompare(b.key));
}

export function listNodeManifests(
  bucket: Bucket,
  tree: NodeTree,
  options?: CallOptions,
): Promise<StoredManifest[]> {
  return listManifests(bucket, nodeManifestsPrefix(tree), options);
}

export async function readManifest(
  bucket: Bucket,
  id: ManifestId,
  options?: CallOptions & DecodeOptions,
): Promise<Manifest> {
  const key = manifestKey(id);
  const path = `${bucket.name}/${key}`;
  const bytes = await readObject(bucket, key, options).catch(keepIfUndecryptable);
  try {
    if (bytes instanceof Undecryptable) throw bytes;
    if (startsLikeAgeFile(bytes)) throw new Undecryptable(path, 'other key');
    const manifest = await decodeManifest(bytes, options);
    if (bucket.encryption) requireOwnPlace(manifest, id);
    return manifest;
  } catch (error) {
    throw new UnreadableManifest(path, error);
  }
}

/** Encryption binds no name to a file, so a sound one may have been put in another's place. */
function requireOwnPlace(manifest: Manifest, id: ManifestId): void {
  const stated = [manifest.cluster_id, manifest.task_id, manifest.snapshot_tag, manifest.node_id];
  if (
    stated.join() !== [id.clusterId, id.taskId, id.tag, id.hostId].join() ||
    manifest.dc !== id.dc
  )
    throw invalid(`it is that of node ${manifest.node_id} in ${manifest.snapshot_tag}`);
  if (id.kind === 'final' && manifest.index.some(({ drydock }) => !drydock?.crc32))
    throw invalid('it is that of an unfinished backup');
}

/** Gives a damaged manifest's error in its place. A failure of the bucket is still thrown. */
export function tryReadManifest(
  bucket: Bucket,
  id: ManifestId,
  options?: CallOptions & DecodeOptions,
): Promise<Manifest | UnreadableManifest> {
  return readManifest(bucket, id, options).catch((error: unknown) => {
    if (error instanceof UnreadableManifest) return error;
    throw error;
  });
}
