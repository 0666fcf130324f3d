import { sizeProblem, type Manifest } from '../../common/backup-format/manifest.ts';
import { forEachUntilFailure, mapSettled } from '../../common/concurrency.ts';
import { groupBy } from '../../common/group-by.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { BatchSource, SourceIndex, StoredSSTable } from '../../openapi/node-api/restore.ts';
import type { Bucket } from '../bucket/bucket.ts';
import { readObject, requireThawed } from '../bucket/object-reads.ts';
import {
  readNodeFiles,
  readTableByTable,
  type BackupFile,
  type BackupTable,
} from '../catalogue/node-files.ts';
import { sampleKeyPlaces } from '../catalogue/stored-encryption.ts';
import { lackingFile, type SSTableRule } from '../engine/sstable-rule.ts';
import { parseSSTableName } from '../sstable/file-name.ts';
import { levelIn } from '../sstable/level.ts';

// Early releases of ScyllaDB Manager listed these among a table's files.
const NOT_DATA = new Set(['manifest.json', 'schema.cql']);
const READS_AT_ONCE = 32;

/** What one node's backup holds of these tables, as far as a listing can tell. */
export async function indexSource(
  bucket: Bucket,
  {
    id,
    tables: wanted,
    withLevels,
  }: { id: NodeBackupId; tables: readonly TableName[]; withLevels?: boolean },
  { rule, signal }: { rule: SSTableRule; signal: AbortSignal },
): Promise<SourceIndex> {
  const names = new Set(wanted.map(formatTable));
  const { manifest, tables } = await readTableByTable(bucket, id, {
    signal,
    selects: (table) => names.has(formatTable(table)),
  });
  const directories: SourceIndex['directories'] = [];
  for (const table of tables) {
    const directory = await indexDirectory(bucket, rule, table, signal);
    if (withLevels) await addLevels(bucket, table, directory.sstables, signal);
    directories.push(directory);
  }
  return {
    node: {
      tokens: manifest.tokens.map(String),
      rack: manifest.rack,
      shards: manifest.shard_count,
      diskBytes: manifest.storage_size,
    },
    directories,
  };
}

async function addLevels(
  bucket: Bucket,
  { files }: BackupTable,
  sstables: StoredSSTable[],
  signal: AbortSignal,
): Promise<void> {
  const keys = new Map(files.map(({ name, key }) => [name, key]));
  await mapSettled(
    sstables.filter(({ plain }) => plain),
    async (sstable) => {
      const key = keys.get(`${sstable.name}-Statistics.db`);
      if (key) sstable.level = levelIn(await readObject(bucket, key, { signal }));
    },
    READS_AT_ONCE,
  );
}

/** The files of each SSTable of a batch, as the bucket holds them now. */
export async function readBatchFiles(
  bucket: Bucket,
  { id, table: wanted, sstables }: BatchSource,
  { signal, manifest }: { signal: AbortSignal; manifest?: Manifest },
): Promise<Map<string, BackupFile[]>> {
  const { tables } = await readNodeFiles(bucket, id, {
    signal,
    manifest,
    selects: (table) => formatTable(table) === formatTable(wanted),
  });
  const stored = bySSTable(
    tables.filter(({ entry }) => entry.version === wanted.version).flatMap(({ files }) => files),
  );
  return new Map(sstables.map((name) => [name, stored.get(name) ?? []]));
}

export function sizeOf(files: readonly BackupFile[]): number {
  return sumOf(files, (file) => file.checksum?.size ?? file.storedSize ?? 0);
}

/** Why the SSTable cannot be restored, if that shows without reading it. */
export function visibleDamage(
  bucket: Bucket,
  rule: SSTableRule,
  sstable: string,
  files: readonly BackupFile[],
): string | undefined {
  for (const { name, key, storedSize, checksum } of files) {
    const path = `${bucket.name}/${key}`;
    if (!parseSSTableName(name)) return `${path} is not named like an SSTable file`;
    const problem = sizeProblem(storedSize, checksum);
    if (problem) return `${path} ${problem}`;
  }
  return files.length === 0 ? `the manifest does not list ${sstable}` : incompleteness(rule, files);
}

/** Why the engine would not load these SSTables. With `readToc`, their own lists count too. */
export function incompleteness(
  rule: SSTableRule,
  files: readonly BackupFile[],
  readToc?: (name: string) => string,
): string | undefined {
  const names = files.map(({ name }) => name);
  const lacking = lackingFile(rule, names, readToc);
  return lacking && `the manifest lists no ${lacking}`;
}

function bySSTable(files: readonly BackupFile[]): Map<string, BackupFile[]> {
  return groupBy(
    files.filter(({ name }) => !NOT_DATA.has(name)),
    ({ name }) => parseSSTableName(name)?.base ?? name,
  );
}

/** What is usable and what is damaged of one table, as far as a listing can tell. */
export async function indexDirectory(
  bucket: Bucket,
  rule: SSTableRule,
  { entry: { keyspace, table, version, size: recordedSize }, files: allFiles }: BackupTable,
  signal: AbortSignal,
): Promise<SourceIndex['directories'][number]> {
  const directory: SourceIndex['directories'][number] = {
    table: { keyspace, table, version },
    sstables: [],
    damaged: [],
  };
  await forEachUntilFailure(
    allFiles.filter(({ archived }) => archived),
    ({ key }) => requireThawed(bucket, key, { signal }),
    READS_AT_ONCE,
  );
  for (const [name, files] of bySSTable(allFiles)) {
    const size = sizeOf(files);
    const reason = visibleDamage(bucket, rule, name, files);
    if (reason !== undefined) {
      directory.damaged.push({ name, size, reason });
      continue;
    }
    const parsed = parseSSTableName(`${name}-Data.db`);
    const unversioned = files.every((file) => file.key.endsWith(file.name));
    directory.sstables.push({
      name,
      size,
      format: parsed?.version ?? '',
      fileCount: files.length,
      plain: unversioned && parsed?.hasUuidGeneration === true,
    });
  }
  // ScyllaDB Manager records no size for a file, only one for the table.
  const storedSize = sizeOf(allFiles);
  if (directory.damaged.length === 0 && storedSize !== recordedSize) {
    directory.doubt = `its files have ${storedSize} bytes in ${bucket.name}, expected ${recordedSize}`;
  }
  const keyPlaces = await sampleKeyPlaces(bucket, allFiles, signal);
  return keyPlaces.length > 0 ? { ...directory, keyPlaces } : directory;
}
