import {
  manifestKey,
  nodeFilesPrefix,
  sideFileKeys,
  schemaKeys,
  snapshotManifestName,
  type NodeTree,
} from '../../common/backup-format/bucket-layout.ts';
import { parseVersionedName } from '../../common/backup-format/file-version.ts';
import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import type { BackupAtSite } from '../../openapi/node-api/backup.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import {
  listNodeManifests,
  tryReadManifest,
  UnreadableManifest,
  type StoredManifest,
} from '../catalogue/manifests.ts';
import type { NameCache } from '../catalogue/name-cache.ts';
import { StoredFiles } from '../catalogue/stored-files.ts';
import { UnusedFiles } from '../catalogue/unused-files.ts';
import { SNAPSHOT_EXTRAS } from './local-snapshot.ts';
import { deleteUnlessProtected } from './protection.ts';

const NODES_AT_ONCE = 12;
const KEYS_IN_A_DELETE = 5000;

/** Swaps each manifest for a withdrawn copy. One such copy on any node unlists the whole backup. */
export async function withdraw(
  bucket: Bucket,
  { id, nodes }: BackupAtSite,
  options: CallOptions,
): Promise<void> {
  await mapSettled(
    nodes,
    async (node) => {
      const keyOf = (kind: StoredManifest['kind']): string => manifestKey({ ...id, ...node, kind });
      const listed = [keyOf('final'), keyOf('temporary')];
      for (const key of [keyOf('withdrawn'), ...listed]) {
        if (!(await bucket.stat(key, options))) continue;
        if (listed.includes(key)) await bucket.copy(key, keyOf('withdrawn'), options);
        break;
      }
      await bucket.delete(listed, options);
    },
    NODES_AT_ONCE,
  );
  await bucket.delete(schemaKeys(id), options);
  await mapSettled(sideFileKeys(id), (key) => deleteUnlessProtected(bucket, key, options));
}

/**
 * Deletes the node's files that only the withdrawn backups `tags` name and the versions that no
 * backup uses, then those backups' manifests.
 * Gives the reason if the work has to wait for a later purge.
 */
export async function sweep(
  bucket: Bucket,
  tree: NodeTree,
  tags: readonly string[],
  progress: { files: number; deleted: number },
  { names, ...options }: CallOptions & { names: NameCache },
): Promise<string | undefined> {
  const manifests = await listNodeManifests(bucket, tree, options);
  const finals = new Set(manifests.filter(({ kind }) => kind === 'final').map(({ key }) => key));
  const twins = manifests.filter(
    (id) => id.kind === 'temporary' && finals.has(manifestKey({ ...id, kind: 'final' })),
  );
  for (const { key } of twins) await deleteUnlessProtected(bucket, key, options);
  const withdrawn = manifests.filter(({ kind, tag }) => kind === 'withdrawn' && tags.includes(tag));

  const kept = manifests.filter((id) => !withdrawn.includes(id) && !twins.includes(id));
  const unneeded = await findUnneeded(bucket, tree, { withdrawn, kept, names }, options);
  if (unneeded instanceof UnreadableManifest) {
    const cure = unneeded.lacksKey ? 'put its key back, or else delete' : 'delete';
    return `${unneeded.message}, so any file of that node may be in use; ${cure} that backup to free the others' files`;
  }
  progress.files = unneeded.length;
  try {
    while (unneeded.length > 0) {
      const batch = unneeded.splice(-KEYS_IN_A_DELETE);
      await bucket.delete(batch, options);
      progress.deleted += batch.length;
    }
  } catch (error) {
    if (kindOf(error) !== 'conflict') throw error;
    return messageOf(error);
  }
  for (const { key } of withdrawn) await deleteUnlessProtected(bucket, key, options);
  return undefined;
}

async function findUnneeded(
  bucket: Bucket,
  tree: NodeTree,
  {
    withdrawn,
    kept,
    names,
  }: { withdrawn: StoredManifest[]; kept: StoredManifest[]; names: NameCache },
  options: CallOptions,
): Promise<string[] | UnreadableManifest> {
  const stored = await StoredFiles.list(bucket, nodeFilesPrefix(tree), options);
  // The extras are left by a native upload that was cut off.
  const isLeftOver = (name: string): boolean =>
    parseVersionedName(name) !== undefined || SNAPSHOT_EXTRAS.includes(name);
  const unused = new UnusedFiles(tree, stored, isLeftOver);
  for (const id of withdrawn) {
    const manifest = await tryReadManifest(bucket, id, options);
    if (!(manifest instanceof UnreadableManifest)) unused.addNamedBy(manifest);
  }
  // A snapshot's own manifest has the tag in its name, so no backup of another tag can need it.
  const ownManifests = withdrawn
    .filter(({ tag }) => !kept.some((other) => other.tag === tag))
    .flatMap(({ tag }) => unused.take(snapshotManifestName(tag, tree.hostId)));
  const manifests = names.ofNode(bucket, tree, kept);
  for (const id of nearestFirst(kept, withdrawn)) {
    if (unused.isEmpty) break;
    if (manifests.namesNone(id, unused.namesFor(id.tag))) continue;
    const manifest = await manifests.read(id, options);
    if (manifest instanceof UnreadableManifest) return manifest;
    unused.spareNeededBy(manifest, id.tag);
  }
  return [...ownManifests, ...unused.objects().map(({ key }) => key)];
}

/** Neighbours share most files, and so end the search soonest. But any backup may name any file. */
function nearestFirst(kept: StoredManifest[], withdrawn: StoredManifest[]): StoredManifest[] {
  const times = withdrawn.map(({ tag }) => snapshotTagTime(tag));
  if (times.length === 0) return kept;
  return kept
    .map((id) => {
      const time = snapshotTagTime(id.tag);
      return {
        id,
        distance: times.reduce((least, other) => Math.min(least, Math.abs(other - time)), Infinity),
      };
    })
    .sort((a, b) => a.distance - b.distance)
    .map(({ id }) => id);
}
