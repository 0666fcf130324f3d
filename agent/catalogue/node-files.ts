import {
  nodeFilesPrefix,
  tablePrefix,
  type NodeTree,
} from '../../common/backup-format/bucket-layout.ts';
import {
  recordedChecksum,
  type Checksum,
  type Manifest,
  type ManifestTable,
} from '../../common/backup-format/manifest.ts';
import type { TableName } from '../../common/tables/table-name.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { readManifest } from './manifests.ts';
import { StoredFiles } from './stored-files.ts';

export interface BackupFile {
  /** Its name on a node, without a version suffix. */
  name: string;
  /** The copy that this backup uses. */
  key: string;
  /** Undefined if the bucket lacks it. */
  storedSize: number | undefined;
  /** What was uploaded. ScyllaDB Manager's backups record none. */
  checksum: Checksum | undefined;
  archived: boolean;
}

export interface BackupTable {
  entry: ManifestTable;
  files: BackupFile[];
}

interface NodeFilesOptions extends CallOptions {
  selects?: (table: TableName) => boolean;
  /** The backup's final manifest, if it has been read. */
  manifest?: Manifest;
}

/** One node's files in a finished backup, with versions resolved. */
export async function readNodeFiles(
  bucket: Bucket,
  id: NodeBackupId,
  options: NodeFilesOptions = {},
): Promise<{ manifest: Manifest; tables: BackupTable[] }> {
  const { manifest, tables } = await readTableByTable(bucket, id, options);
  return { manifest, tables: [...tables] };
}

/** The same for one pass, in which only the table at hand takes memory for each file. */
export async function readTableByTable(
  bucket: Bucket,
  id: NodeBackupId,
  options: NodeFilesOptions,
): Promise<{ manifest: Manifest; tables: Iterable<BackupTable> }> {
  const { signal, selects = () => true } = options;
  const manifest =
    options.manifest ?? (await readManifest(bucket, { ...id, kind: 'final' }, { signal }));
  const entries = manifest.index.filter(selects);
  if (entries.length === 0) return { manifest, tables: [] };
  const [only] = entries.length === 1 ? entries : [];
  const prefix = only ? tablePrefix(id, only) : nodeFilesPrefix(id);
  const stored = await StoredFiles.list(bucket, prefix, { signal });
  function* tables(): Iterable<BackupTable> {
    for (const entry of entries) yield { entry, files: resolveFiles(id, entry, stored) };
  }
  return { manifest, tables: tables() };
}

function resolveFiles(id: NodeBackupId, entry: ManifestTable, stored: StoredFiles): BackupFile[] {
  const directory = stored.take(tablePrefix(id, entry));
  return entry.files.map((name, position) => {
    const storedName = directory.nameFor(name, id.tag);
    return {
      name,
      key: directory.prefix + storedName,
      storedSize: directory.sizes.get(storedName),
      checksum: recordedChecksum(entry, position),
      archived: directory.archived.has(storedName),
    };
  });
}

/** The plain name of every object in a table's part of a backup, the database's own manifests included. */
export function namesOf({ files, scylla_manifests }: ManifestTable): string[] {
  return files.concat(scylla_manifests);
}

export function namedKeys(tree: NodeTree, entries: readonly ManifestTable[]): string[] {
  return entries.flatMap((entry) => {
    const prefix = tablePrefix(tree, entry);
    return namesOf(entry).map((name) => prefix + name);
  });
}
