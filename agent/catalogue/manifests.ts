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
import { DrydockError, messageOf } from '../../common/errors.ts';
import type { Bucket, CallOptions, StoredObject } from '../bucket/bucket.ts';
import { readObject } from '../bucket/object-reads.ts';

export type StoredManifest = ManifestId & StoredObject;

/** The object was read, but it is not a manifest. Trying again does not help. */
export class UnreadableManifest extends DrydockError {
  constructor(path: string, cause: unknown) {
    super('failed', `the manifest ${path} is damaged: ${messageOf(cause)}`, cause);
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
  return decodeManifest(await readObject(bucket, key, options), options).catch((error: unknown) => {
    throw new UnreadableManifest(`${bucket.name}/${key}`, error);
  });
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
