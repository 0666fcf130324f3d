import {
  manifestKey,
  nodeFilesPrefix,
  parseSchemaKey,
  schemaKey,
  snapshotManifestName,
} from '../../common/backup-format/bucket-layout.ts';
import { parseVersionedName } from '../../common/backup-format/file-version.ts';
import type { Manifest } from '../../common/backup-format/manifest.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import { sumOf } from '../../common/sum.ts';
import type {
  Damage,
  SchemaFile,
  TreeCounts,
  TreeReport,
  TreeRequest,
} from '../../openapi/node-api/validate.ts';
import type { Bucket } from '../bucket/bucket.ts';
import { RateLimiter } from '../bucket/rate-limiter.ts';
import { describeKeyLack } from '../catalogue/key-marks.ts';
import {
  listNodeManifests,
  tryReadManifest,
  UnreadableManifest,
  type StoredManifest,
} from '../catalogue/manifests.ts';
import { StoredFiles } from '../catalogue/stored-files.ts';
import { UnusedFiles } from '../catalogue/unused-files.ts';
import { FileUses } from './file-uses.ts';
import { findFrozen } from './find-frozen.ts';
import { bytesOf, chooseFiles, readContent } from './read-content.ts';

export interface TreeScan extends TreeRequest {
  bucket: Bucket;
  signal: AbortSignal;
  /** Filled in as the scan goes. */
  counts: TreeCounts;
}

/** What a node's manifests say, all told. */
interface Claims extends Pick<TreeReport, 'address' | 'schemaFiles' | 'damage' | 'unread'> {
  uses: FileUses;
  /** What no manifest names, finished or not. */
  unnamed: UnusedFiles;
  /** A manifest whose files are unknown. */
  blindSpot?: string;
}

const ORPHANS_TO_NAME = 100;

export async function validateTree(scan: TreeScan): Promise<TreeReport> {
  const { bucket, tree, signal, counts } = scan;
  const manifests = await listNodeManifests(bucket, tree, { signal });
  const stored = await StoredFiles.list(bucket, nodeFilesPrefix(tree), { signal });
  counts.manifests = manifests.filter(({ kind }) => kind !== 'withdrawn').length;
  for (const { sizes } of stored.directories()) {
    for (const name of sizes.keys())
      counts[parseVersionedName(name) ? 'versionedFiles' : 'scannedFiles']++;
  }

  const claims = await readClaims(scan, manifests, stored);
  const frozen = await findFrozen(bucket, claims.uses.archived(), { signal });
  const frozenKeys = new Set(frozen.damage.map(({ key }) => key));
  const readable = claims.uses.readable().filter(({ key }) => !frozenKeys.has(key));
  const chosen = chooseFiles(readable, scan.readPercent, scan.readKeys);
  counts.bytesToRead = bytesOf(chosen);
  const content = await readContent(bucket, chosen, {
    signal,
    rateLimiter: new RateLimiter(scan.rateLimit),
    onProgress: (bytes) => (counts.readBytes += bytes),
  });
  const files = [...claims.uses.visibleDamage(), ...frozen.damage, ...content.damage];

  return {
    address: claims.address,
    schemaFiles: claims.schemaFiles,
    damage: [...claims.damage, ...files, ...claims.uses.tableDamage(files)],
    unread: [...claims.unread, ...frozen.unread, ...content.unread],
    uncompared: content.uncompared,
    ...(await handleOrphans(scan, manifests, claims)),
    counts,
  };
}

async function readClaims(
  scan: TreeScan,
  manifests: StoredManifest[],
  stored: StoredFiles,
): Promise<Claims> {
  const { bucket, tree, signal, withdrawnTags } = scan;
  const damage = lostManifests(scan, manifests, stored);
  const claims: Claims = {
    uses: new FileUses(tree, stored),
    unnamed: new UnusedFiles(tree, stored, () => true),
    schemaFiles: [],
    damage,
    unread: [],
    blindSpot: damage[0]?.key,
  };
  for (const id of manifests) {
    const manifest = await tryReadManifest(bucket, id, { signal }).catch((error: unknown) => {
      // A commit or a purge has taken it since the listing.
      if (kindOf(error) !== 'not_found') throw error;
    });
    const isFinal = id.kind === 'final' && !withdrawnTags.includes(id.tag);
    if (!manifest || manifest instanceof UnreadableManifest) {
      claims.blindSpot = id.key;
      if (!manifest || !isFinal) continue;
      const { problem, lacksKey, message } = manifest;
      if (lacksKey) claims.unread.push({ key: id.key, error: message });
      else damage.push({ key: id.key, tags: [id.tag], kind: 'content', problem, evident: true });
      continue;
    }
    claims.unnamed.spareNeededBy(manifest, id.tag);
    claims.address ??= manifest.ip;
    if (!isFinal) continue;
    // Its files would not decrypt, and yet they may be sound.
    const lack = describeKeyLack(bucket, manifest);
    if (lack) {
      claims.unread.push({ key: id.key, error: lack });
      continue;
    }
    claims.uses.add(id.tag, manifest);
    claims.schemaFiles.push(...schemaFilesOf(id, manifest));
  }
  return claims;
}

/** The database's own snapshot manifests carry the tag, so they show that the node took part. */
function lostManifests(
  { tree, finished }: TreeScan,
  manifests: StoredManifest[],
  stored: StoredFiles,
): Damage[] {
  const absent = finished.filter(({ tag }) => !manifests.some((id) => id.tag === tag));
  const isStored = (name: string): boolean =>
    stored.directories().some(({ sizes }) => sizes.has(name));
  return absent
    .filter(({ tag }) => isStored(snapshotManifestName(tag, tree.hostId)))
    .map(({ taskId, tag, namesNodes }) => ({
      key: manifestKey({ ...tree, taskId, tag, kind: 'final' }),
      tags: [tag],
      kind: 'missing',
      problem: 'is missing',
      evident: namesNodes,
    }));
}

function schemaFilesOf(id: StoredManifest, { drydock, schema = '' }: Manifest): SchemaFile[] {
  if (drydock)
    return drydock.schema_files.map(({ path, ...expected }) => ({ key: path, expected }));
  // The older archive of CQL files plays no part in a restore.
  return parseSchemaKey(schema)?.kind === 'cql' ? [{ key: schemaKey(id, 'cql') }] : [];
}

async function handleOrphans(
  { bucket, tree, signal, counts, deleteOrphans }: TreeScan,
  manifests: StoredManifest[],
  { unnamed, blindSpot }: Claims,
): Promise<Pick<TreeReport, 'orphans' | 'notice'>> {
  const oldestTag = manifests.at(-1)?.tag;
  // A version that only a deleted backup used is no stray: it goes at a later purge.
  const awaitsPurge = (key: string): boolean => {
    const displacedBy = parseVersionedName(key)?.displacedBy;
    return displacedBy !== undefined && oldestTag !== undefined && displacedBy > oldestTag;
  };
  const orphans = unnamed.objects().filter(({ key }) => !awaitsPurge(key));
  if (orphans.length === 0) return { orphans: [] };
  if (blindSpot !== undefined) {
    const notice = `${orphans.length} files are not taken for orphans, because ${bucket.name}/${blindSpot} may have named them`;
    return { orphans: [], notice };
  }

  const keys = orphans.map(({ key }) => key).sort();
  counts.orphanedFiles = keys.length;
  counts.orphanedBytes = sumOf(orphans, ({ size }) => size);
  const report = { orphans: keys.slice(0, ORPHANS_TO_NAME) };
  if (!deleteOrphans) return report;

  // Every backup writes a manifest before its files, so this also notices another server's.
  const known = new Set(manifests.map(({ key }) => key));
  if ((await listNodeManifests(bucket, tree, { signal })).some(({ key }) => !known.has(key))) {
    return {
      ...report,
      notice:
        'no orphaned file was deleted, because something else is writing backups of this node',
    };
  }
  try {
    await bucket.delete(keys, { signal });
  } catch (error) {
    if (kindOf(error) !== 'conflict') throw error;
    return { ...report, notice: `some orphaned files are locked: ${messageOf(error)}` };
  }
  counts.deletedFiles = keys.length;
  return report;
}
