import { manifestKey } from '../../common/backup-format/bucket-layout.ts';
import {
  encodeManifest,
  type BackupRecord,
  type ManifestTable,
} from '../../common/backup-format/manifest.ts';
import { together } from '../../common/concurrency.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import type { Suspect } from '../../openapi/node-api/backup.ts';
import { StaleSnapshot, type Ledger } from './local-snapshot.ts';
import { deleteUnlessProtected } from './protection.ts';
import {
  checkProgress,
  checkSchemaFiles,
  listStoredFiles,
  requireOwnManifest,
  type NodeBackup,
} from './upload-state.ts';

type SchemaFiles = BackupRecord['schema_files'];

/** Checks the bucket against the manifest, and gives the suspects that this backup mended. */
export async function verify(
  backup: NodeBackup,
  schemaFiles: SchemaFiles,
  suspects: Suspect[],
): Promise<Suspect[]> {
  const [, { manifest }, stored] = await together([
    checkSchemaFiles(backup, schemaFiles),
    requireOwnManifest(backup),
    listStoredFiles(backup),
  ]);
  return checkProgress(backup, manifest, stored, suspects, { mustBeDone: true });
}

export async function commit(backup: NodeBackup, schemaFiles: SchemaFiles): Promise<void> {
  const { bucket, id, signal } = backup;
  const { manifest, isFinal } = await requireOwnManifest(backup);
  if (!isFinal) {
    const index: ManifestTable[] = [];
    for (const entry of manifest.index)
      index.push(withChecksums(entry, await backup.snapshot.readLedger(entry)));
    const bytes = await encodeManifest({
      ...manifest,
      index,
      drydock: manifest.drydock && { ...manifest.drydock, schema_files: schemaFiles },
    });
    await bucket.put(manifestKey({ ...id, kind: 'final' }), bytes, { signal });
  }
  await deleteUnlessProtected(bucket, manifestKey({ ...id, kind: 'temporary' }), { signal });
}

function withChecksums(entry: ManifestTable, stored: Ledger): ManifestTable {
  const files = entry.files.map((name) => {
    const file = stored.get(name);
    if (file) return file;
    throw new StaleSnapshot(`${name} of ${formatTable(entry)} was not uploaded`);
  });
  return {
    ...entry,
    drydock: { sizes: files.map(({ size }) => size), crc32: files.map(({ crc32 }) => crc32) },
  };
}
