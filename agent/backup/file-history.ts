import { tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import {
  recordedChecksum,
  recordedKey,
  type Checksum,
  type ManifestTable,
} from '../../common/backup-format/manifest.ts';
import { UnreadableManifest, type StoredManifest } from '../catalogue/manifests.ts';
import type { FileName, NameCache } from '../catalogue/name-cache.ts';
import type { StoredFiles } from '../catalogue/stored-files.ts';
import type { LocalTable } from './local-snapshot.ts';
import type { NodeBackup } from './upload-state.ts';

/** The newest finished backup that uses the copy under a plain key. */
export interface LastUse {
  tag: string;
  /** ScyllaDB Manager's backups record none. */
  checksum: Checksum | undefined;
  keyId: string | undefined;
}

/**
 * Finds the last use of each file, by directory and name, reading no further back than it must.
 * Whoever changes a copy in use leaves a version first, so what the last use recorded is what the
 * plain key should hold.
 */
export async function findLastUses(
  { bucket, id, signal }: NodeBackup,
  tables: readonly { entry: ManifestTable; local: LocalTable }[],
  newestFirst: readonly StoredManifest[],
  stored: StoredFiles,
  cache: NameCache,
): Promise<Map<string, Map<string, LastUse>>> {
  const wanted = new Map<string, Set<string>>();
  const uses = new Map<string, Map<string, LastUse>>();
  for (const { entry, local } of tables) {
    const names = new Set(entry.files.filter((name) => !local.stored.has(name)));
    if (names.size > 0) wanted.set(tablePrefix(id, entry), names);
    uses.set(tablePrefix(id, entry), new Map());
  }
  const manifests = cache.ofNode(bucket, id, newestFirst);
  for (const earlier of newestFirst) {
    if (wanted.size === 0) break;
    if (manifests.namesNone(earlier, namesIn(wanted))) continue;
    const manifest = await manifests.read(earlier, { signal });
    if (manifest instanceof UnreadableManifest) continue;
    const { tag } = earlier;
    for (const entry of manifest.index) {
      const prefix = tablePrefix(id, entry);
      const [names, found] = [wanted.get(prefix), uses.get(prefix)];
      if (!names || !found) continue;
      const directory = stored.directory(prefix);
      entry.files.forEach((name, position) => {
        if (names.delete(name) && directory.nameFor(name, tag) === name)
          found.set(name, {
            tag,
            checksum: recordedChecksum(entry, position),
            keyId: recordedKey(manifest, entry, position),
          });
      });
      if (names.size === 0) wanted.delete(prefix);
    }
  }
  return uses;
}

function* namesIn(directories: Map<string, Set<string>>): Iterable<FileName> {
  for (const [directory, names] of directories) for (const name of names) yield [directory, name];
}
