import { existsSync } from 'node:fs';
import { readdir, stat, statfs } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { formatBytes } from '../../common/byte-size.ts';
import { codeOf, conflict, failed, invalid } from '../../common/errors.ts';
import { sameChecksum, sizeProblem, type ManifestTable } from '../../common/manifest.ts';
import { parseSSTableName } from '../../common/sstable-name.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable } from '../../common/table-name.ts';
import { checksumFile } from '../backup/local-sstable.ts';
import type { StoredManifest } from '../backup/manifests.ts';
import { readNodeFiles, type BackupFile, type BackupTable } from '../backup/node-files.ts';
import { checksumObject } from '../bucket/object-reads.ts';
import { ruleOfBackup } from '../engine/backup-rule.ts';
import type { SSTableRule } from '../engine/sstable-rule.ts';
import { incompleteness } from '../restore/stored-sstables.ts';
import type { Session } from './session.ts';

export interface Destination {
  dataDir: string;
  mode?: 'upload' | 'sstableloader';
  clearTables?: boolean;
}

export interface TablePlan extends BackupTable {
  directory: string;
  /** The files that the directory does not hold already. */
  wanted: BackupFile[];
  /** What `--clear-tables` deletes. */
  cleared: { path: string; size: number }[];
}

export interface DownloadPlan {
  tables: TablePlan[];
  neededBytes: number;
  availableBytes: number;
}

/** Changes nothing, and refuses whatever can be seen to go wrong. */
export async function planDownload(
  session: Session,
  id: StoredManifest,
  selects: (keyspace: string, table: string) => boolean,
  destination: Destination,
): Promise<DownloadPlan> {
  const { manifest, tables: stored } = await readNodeFiles(session.bucket, id, {
    signal: session.signal,
    selects,
  });
  if (stored.length === 0)
    throw invalid(`no table of backup ${id.tag} matches --keyspace; see --dump-manifest`);
  const tables: TablePlan[] = [];
  for (const table of stored) {
    requireWhole(session, ruleOfBackup(manifest), table);
    tables.push(await planTable(session, table, destination));
  }
  return {
    tables,
    neededBytes: sumOf(tables, ({ wanted }) => sizeOf(wanted)),
    availableBytes:
      (await freeBytesAt(resolve(destination.dataDir))) +
      sumOf(
        tables.flatMap(({ cleared }) => cleared),
        ({ size }) => size,
      ),
  };
}

export function describePlan({ tables, neededBytes, availableBytes }: DownloadPlan): string[] {
  const cleared = tables.flatMap((table) => table.cleared.map(({ path }) => `  - ${path}`));
  return [
    ...(cleared.length > 0 ? ['Clear:', ...cleared, ''] : []),
    'Download:',
    ...tables.map(
      ({ entry, wanted, directory }) =>
        `  - ${formatTable(entry)} (${formatBytes(sizeOf(wanted))}) to ${directory}`,
    ),
    '',
    `Disk space needed:\t${formatBytes(neededBytes)}`,
    `Disk space available:\t${formatBytes(availableBytes)}`,
  ];
}

function sizeOf(files: readonly BackupFile[]): number {
  return sumOf(files, ({ storedSize }) => storedSize ?? 0);
}

function requireWhole({ bucket }: Session, rule: SSTableRule, { entry, files }: BackupTable): void {
  const refuse = (problem: string): Error =>
    failed(
      `${problem}; use another backup, or leave the table out with -K '*,!${formatTable(entry)}'`,
    );
  for (const { key, storedSize, checksum } of files) {
    const problem = sizeProblem(storedSize, checksum);
    if (problem) throw refuse(`${bucket.name}/${key} ${problem}`);
  }
  const incomplete = incompleteness(rule, files);
  if (incomplete) throw refuse(`${formatTable(entry)}: ${incomplete}`);
  if (sizeOf(files) !== entry.size) {
    throw refuse(
      `the files of ${formatTable(entry)} have ${sizeOf(files)} bytes in ${bucket.name}, expected ${entry.size}`,
    );
  }
}

async function planTable(
  session: Session,
  table: BackupTable,
  destination: Destination,
): Promise<TablePlan> {
  const directory = await directoryOf(table.entry, destination);
  const present = new Set(await namesIn(directory));
  const cleared = [];
  for (const name of destination.clearTables ? present : []) {
    if (!parseSSTableName(name)) continue;
    const path = join(directory, name);
    cleared.push({ path, size: (await stat(path)).size });
    present.delete(name);
  }
  for (const file of table.files) {
    if (present.has(file.name)) await requireSame(session, file, join(directory, file.name));
  }
  return {
    ...table,
    directory,
    cleared,
    wanted: table.files.filter(({ name }) => !present.has(name)),
  };
}

async function directoryOf(
  { keyspace, table, version }: ManifestTable,
  { dataDir, mode }: Destination,
): Promise<string> {
  const parent = resolve(dataDir, keyspace);
  if (mode === 'sstableloader') return join(parent, table);
  const recorded = join(parent, `${table}-${version}`);
  if (mode !== 'upload') return recorded;

  // A table that was created anew has another ID, and the directory of the dropped one may remain.
  let newest = { path: recorded, changedAt: -Infinity };
  for (const name of await namesIn(parent)) {
    if (name.replace(/-[0-9a-f]{32}$/, '') !== table || name === table) continue;
    const path = join(parent, name);
    const { mtimeMs: changedAt } = await stat(path);
    if (changedAt > newest.changedAt) newest = { path, changedAt };
  }
  return join(newest.path, 'upload');
}

/** A file of that name may be a download that was cut short, or a live SSTable with other data. */
async function requireSame(
  { bucket, signal }: Session,
  file: BackupFile,
  path: string,
): Promise<void> {
  const { size } = await stat(path);
  const isSame =
    size === file.storedSize &&
    sameChecksum(
      await checksumFile({ path, size }, signal),
      file.checksum ?? (await checksumObject(bucket, file.key, { signal })),
    );
  if (!isSame)
    throw conflict(`${path} exists with other content; use --clear-tables, or another --data-dir`);
}

async function namesIn(directory: string): Promise<string[]> {
  return readdir(directory).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    return [];
  });
}

async function freeBytesAt(path: string): Promise<number> {
  if (!existsSync(path)) return freeBytesAt(dirname(path));
  const { bavail, bsize } = await statfs(path);
  return bavail * bsize;
}
