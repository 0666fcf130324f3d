import { tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import { recordedChecksum, type Manifest } from '../../common/backup-format/manifest.ts';
import type { BatchSource } from '../../openapi/node-api/restore.ts';
import type { BackupFile } from '../catalogue/node-files.ts';
import { parseSSTableName } from '../sstable/file-name.ts';

/**
 * The files of each SSTable of a batch by the manifest alone, which saves listing the whole table for
 * every batch. Undefined unless each has a name that is never reused, and a checksum to prove it.
 */
export function recordedFiles(
  { index }: Manifest,
  { id, table, sstables }: BatchSource,
): Map<string, BackupFile[]> | undefined {
  const entry = index.find(
    (each) =>
      each.keyspace === table.keyspace &&
      each.table === table.table &&
      each.version === table.version,
  );
  if (!entry) return undefined;
  const prefix = tablePrefix(id, entry);
  const batch = new Map(sstables.map((name): [string, BackupFile[]] => [name, []]));
  for (const [position, name] of entry.files.entries()) {
    const parsed = parseSSTableName(name);
    const files = parsed && batch.get(parsed.base);
    if (!files) continue;
    const checksum = recordedChecksum(entry, position);
    if (!checksum || !parsed.hasUuidGeneration) return undefined;
    files.push({ name, key: prefix + name, storedSize: checksum.size, checksum, archived: false });
  }
  return batch;
}
