import {
  manifestKey,
  SIDE_FILE_KINDS,
  sideFileKey,
  sideFileKeys,
  schemaKeys,
  type NodeTree,
} from '../../common/backup-format/bucket-layout.ts';
import type { ManifestTable } from '../../common/backup-format/manifest.ts';
import { forEachUntilFailure, mapSettled } from '../../common/concurrency.ts';
import { invalid, kindOf } from '../../common/errors.ts';
import type { BackupAtSite, TableCounts, WantedProtection } from '../../openapi/node-api/backup.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { Bucket, CallOptions, ObjectLocks, Protection } from '../bucket/bucket.ts';
import {
  listNodeManifests,
  readManifest,
  tryReadManifest,
  UnreadableManifest,
} from '../catalogue/manifests.ts';
import { namedKeys } from '../catalogue/node-files.ts';

const CALLS_AT_ONCE = 32;

/** Completes "the object is …" if it may not be deleted or replaced now. */
export async function describeProtection(
  bucket: Bucket,
  key: string,
  options?: CallOptions,
): Promise<string | undefined> {
  const { held, retention } = (await protectionOf(bucket, key, options)) ?? {};
  if (held) return 'under a hold';
  if (!retention || retention.until <= Date.now()) return undefined;
  return `retention-locked until ${new Date(retention.until).toISOString()}`;
}

/** For a short-lived object, which a bucket's default hold or retention may have caught. */
export async function deleteUnlessProtected(
  bucket: Bucket,
  key: string,
  options?: CallOptions,
): Promise<void> {
  try {
    await bucket.delete([key], options);
  } catch (error) {
    if (kindOf(error) !== 'conflict') throw error;
    await bucket.locks
      ?.setHold(key, false, options)
      .then(() => bucket.delete([key], options))
      .catch(() => options?.signal?.throwIfAborted());
  }
}

export async function findBackupProtection(
  bucket: Bucket,
  { id, nodes }: BackupAtSite,
  options: CallOptions,
): Promise<string | undefined> {
  const keys = nodes.flatMap((node) =>
    (['final', 'temporary'] as const).map((kind) => manifestKey({ ...id, ...node, kind })),
  );
  const found = await mapSettled(
    keys,
    (key) => describeProtection(bucket, key, options),
    CALLS_AT_ONCE,
  );
  return found.find((protection) => protection !== undefined);
}

/** The manifest comes last, so a protected manifest means that all its files are protected. */
export async function protect(
  bucket: Bucket,
  id: NodeBackupId,
  { protection, withSchema }: { protection: WantedProtection; withSchema: boolean },
  options: CallOptions,
): Promise<TableCounts> {
  const locks = locksOf(bucket);
  const manifest = await readManifest(bucket, { ...id, kind: 'final' }, options);
  const apply = (key: string): Promise<void> => applyProtection(locks, key, protection, options);
  if (withSchema) await mapSettled(manifest.drydock?.schema_files ?? [], ({ path }) => apply(path));
  for (const kind of withSchema ? SIDE_FILE_KINDS : [])
    if (manifest.drydock?.[kind]) await apply(sideFileKey(id, kind)).catch(ignoreAbsence);
  await forEachKey(namedKeys(id, manifest.index), apply);
  await apply(manifestKey({ ...id, kind: 'final' }));
  return manifest.index.map((entry) => countOf(entry, entry.files.length));
}

async function applyProtection(
  locks: ObjectLocks,
  key: string,
  wanted: WantedProtection,
  options: CallOptions,
): Promise<void> {
  if (wanted.mode === 'event-based-hold') return locks.setHold(key, true, options);
  const { mode, until, override } = wanted;
  try {
    await locks.retain(key, { mode, until }, { ...options, override });
  } catch (error) {
    if (kindOf(error) !== 'conflict') throw error;
    // A file that another backup shares may be protected for longer, or more firmly, already.
    const { retention } = await locks.protectionOf(key, options);
    if (!retention || (retention.mode === 'unlocked' && mode === 'locked')) throw error;
    if (retention.until < until) await locks.retain(key, { ...retention, until }, options);
  }
}

/** Releases these backups of a node. The manifests come last, so that a retry finds what is left. */
export async function release(
  bucket: Bucket,
  tree: NodeTree,
  tags: readonly string[],
  options: CallOptions,
): Promise<TableCounts> {
  const locks = locksOf(bucket);
  const releaseKey = (key: string): Promise<void> =>
    locks.setHold(key, false, options).catch(ignoreAbsence);
  const manifests = await listNodeManifests(bucket, tree, options);
  const held = (
    await mapSettled(
      manifests,
      async (id) => ((await protectionOf(bucket, id.key, options))?.held ? id : []),
      CALLS_AT_ONCE,
    )
  ).flat();

  const stillNeeded = new Set<string>();
  for (const id of held.filter(({ tag }) => !tags.includes(tag))) {
    for (const key of namedKeys(tree, (await readManifest(bucket, id, options)).index))
      stillNeeded.add(key);
  }
  const counts: TableCounts = [];
  for (const id of held.filter(({ tag }) => tags.includes(tag))) {
    const manifest = await tryReadManifest(bucket, id, options);
    for (const entry of manifest instanceof UnreadableManifest ? [] : manifest.index) {
      const keys = namedKeys(tree, [entry]).filter((key) => !stillNeeded.has(key));
      await forEachKey(keys, releaseKey);
      counts.push(countOf(entry, keys.length));
    }
    await forEachKey([...schemaKeys(id), ...sideFileKeys(id)], releaseKey);
    await releaseKey(id.key);
  }
  return counts;
}

/** Starts no more after a failure: a bucket without locks would refuse every one of them. */
function forEachKey(keys: string[], work: (key: string) => Promise<void>): Promise<void> {
  return forEachUntilFailure(keys, work, CALLS_AT_ONCE);
}

async function protectionOf(
  bucket: Bucket,
  key: string,
  options?: CallOptions,
): Promise<Protection | undefined> {
  return bucket.locks?.protectionOf(key, options).catch(ignoreAbsence);
}

function ignoreAbsence(error: unknown): undefined {
  if (kindOf(error) !== 'not_found') throw error;
}

function locksOf(bucket: Bucket): ObjectLocks {
  if (bucket.locks) return bucket.locks;
  throw invalid(`${bucket.name} has no retention locks; only s3 and gcs do`);
}

function countOf({ keyspace, table }: ManifestTable, count: number): TableCounts[number] {
  return { keyspace, table, count };
}
