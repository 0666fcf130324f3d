import { nodeFilesPrefix, tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import {
  sameChecksum,
  sizeProblem,
  type BackupRecord,
  type Manifest,
  type ManifestTable,
} from '../../common/backup-format/manifest.ts';
import { together } from '../../common/concurrency.ts';
import { sumOf } from '../../common/sum.ts';
import type { Suspect, TableUpload } from '../../openapi/node-api/backup.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { Bucket } from '../bucket/bucket.ts';
import { checksumObject } from '../bucket/object-reads.ts';
import { listNodeManifests, readManifest, type StoredManifest } from '../catalogue/manifests.ts';
import { namesOf } from '../catalogue/node-files.ts';
import { StoredFiles, type StoredDirectory } from '../catalogue/stored-files.ts';
import {
  SNAPSHOT_MANIFEST,
  StaleSnapshot,
  type Ledger,
  type LocalSnapshot,
} from './local-snapshot.ts';

/** One node's part of one backup, on its way to the bucket. */
export interface NodeBackup {
  bucket: Bucket;
  id: NodeBackupId;
  snapshot: LocalSnapshot;
  signal: AbortSignal;
}

export interface OwnManifest {
  manifest: Manifest;
  isFinal: boolean;
  /** The node's final manifests of earlier backups, the newest first. */
  earlier: StoredManifest[];
}

/** Undefined if the backup has written no manifest for this node. */
export async function findOwnManifest(
  { bucket, id, signal }: NodeBackup,
  manifests: readonly StoredManifest[],
): Promise<OwnManifest | undefined> {
  const own = manifests.filter(({ tag, taskId }) => tag === id.tag && taskId === id.taskId);
  refuseLaterWriter(
    id,
    manifests.find((other) => other.tag >= id.tag && !own.includes(other))?.tag,
  );
  if (own.some(({ kind }) => kind === 'withdrawn'))
    throw new StaleSnapshot(`${id.tag} was deleted`);
  const found = own.find(({ kind }) => kind === 'final') ?? own[0];
  if (!found) return undefined;
  return {
    manifest: await readManifest(bucket, found, { signal }),
    isFinal: found.kind === 'final',
    earlier: manifests.filter(({ tag, kind }) => kind === 'final' && tag < id.tag),
  };
}

export async function requireOwnManifest(backup: NodeBackup): Promise<OwnManifest> {
  const { bucket, id, signal } = backup;
  const own = await findOwnManifest(backup, await listNodeManifests(bucket, id, { signal }));
  if (own) return own;
  throw new StaleSnapshot(`the temporary manifest is gone from ${bucket.name}`);
}

export async function listStoredFiles({ bucket, id, signal }: NodeBackup): Promise<StoredFiles> {
  const stored = await StoredFiles.list(bucket, nodeFilesPrefix(id), { signal });
  const latest = stored.latestDisplacer();
  refuseLaterWriter(id, latest !== undefined && latest > id.tag ? latest : undefined);
  return stored;
}

// Versions only work if backups write in the order of their tags.
function refuseLaterWriter(id: NodeBackupId, laterTag: string | undefined): void {
  if (laterTag === undefined) return;
  throw new StaleSnapshot(
    `${laterTag} has written to this node's files, so ${id.tag} no longer can`,
  );
}

/** A directory's suspects that are still under their plain name, by name. The others were displaced since. */
export function currentSuspects(
  suspects: Suspect[],
  stored: StoredDirectory,
): Map<string, Suspect> {
  const current = new Map<string, Suspect>();
  for (const suspect of suspects.filter(({ key }) => key.startsWith(stored.prefix))) {
    const name = suspect.key.slice(stored.prefix.length);
    if (stored.nameFor(name, suspect.tag) === name) current.set(name, suspect);
  }
  return current;
}

/**
 * Checks that each file which left the snapshot is in the bucket at its size, and that the others
 * are still in the snapshot. Gives the suspects that read back as sound now.
 */
export async function checkProgress(
  backup: NodeBackup,
  manifest: Manifest,
  stored: StoredFiles,
  suspects: Suspect[],
  { mustBeDone }: { mustBeDone: boolean },
): Promise<Suspect[]> {
  const { bucket, id, snapshot, signal } = backup;
  const mended: Suspect[] = [];
  for (const entry of manifest.index) {
    const [local, ledger] = await together([snapshot.readTable(entry), snapshot.readLedger(entry)]);
    const directory = stored.take(tablePrefix(id, entry));
    const suspected = currentSuspects(suspects, directory);
    const stale = (name: string, problem: string): Error =>
      new StaleSnapshot(`${bucket.name}/${directory.prefix}${name} ${problem}`);
    for (const name of namesOf(entry)) {
      const localName = entry.scylla_manifests.includes(name) ? SNAPSHOT_MANIFEST : name;
      const file = ledger.get(localName);
      if (!file) {
        local.pathOf(localName);
        if (mustBeDone) throw stale(name, 'was not uploaded');
        continue;
      }
      const problem = sizeProblem(directory.sizes.get(name), file);
      if (problem) throw stale(name, problem);
      const suspect = suspected.get(name);
      if (!suspect) continue;
      const readBack = await checksumObject(bucket, suspect.key, { signal });
      if (!sameChecksum(readBack, file)) throw stale(name, 'is damaged');
      mended.push(suspect);
    }
  }
  return mended;
}

/** A table's progress before this run moves anything. */
export function progressOf(entry: ManifestTable, ledger: Ledger): TableUpload {
  const { keyspace, table, size, files } = entry;
  const stored = ledger.size === 0 ? [] : files.flatMap((name) => ledger.get(name) ?? []);
  const skipped = stored.filter(({ sent }) => !sent);
  return {
    keyspace,
    table,
    size,
    uploaded: sumOf(stored, (file) => (file.sent ? file.size : 0)),
    skipped: sumOf(skipped, (file) => file.size),
    failed: 0,
    files: files.length,
    skippedFiles: skipped.length,
    versionedFiles: 0,
  };
}

export async function checkSchemaFiles(
  backup: NodeBackup,
  schemaFiles: BackupRecord['schema_files'],
): Promise<void> {
  const { bucket, signal } = backup;
  for (const { path, size } of schemaFiles) {
    if ((await bucket.stat(path, { signal }))?.size !== size) {
      throw new StaleSnapshot(
        `the schema file ${bucket.name}/${path} is missing or cut short; if other nodes see it, they do not share this node's bucket`,
      );
    }
  }
}
