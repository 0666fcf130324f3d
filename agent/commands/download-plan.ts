import { existsSync } from 'node:fs';
import { readdir, stat, statfs } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { sameChecksum, type ManifestTable } from '../../common/backup-format/manifest.ts';
import { keysAreNotInBackup } from '../../common/backup-format/sstable-encryption.ts';
import { formatBytes } from '../../common/byte-size.ts';
import { codeOf, conflict, failed, invalid } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import type { TableSelection } from '../../common/tables/table-selection.ts';
import { checksumFile } from '../backup/local-sstable.ts';
import { checksumObject } from '../bucket/object-reads.ts';
import { describeKeyLack } from '../catalogue/key-marks.ts';
import type { StoredManifest } from '../catalogue/manifests.ts';
import { readNodeFiles, type BackupFile, type BackupTable } from '../catalogue/node-files.ts';
import { ruleOfBackup } from '../engine/backup-rule.ts';
import type { SSTableRule } from '../engine/sstable-rule.ts';
import { indexDirectory, sizeOf } from '../restore/stored-sstables.ts';
import { parseSSTableName } from '../sstable/file-name.ts';
import type { Session } from './session.ts';

export interface Destination {
  dataDir: string;
  mode?: 'upload' | 'sstableloader';
  clearTables?: boolean;
}

export interface TablePlan extends BackupTable {
  directory: string;
  /** The files of each SSTable that the directory does not hold whole already. */
  wanted: BackupFile[][];
  /** What `--clear-tables` deletes. */
  cleared: { path: string; size: number }[];
}

export interface DownloadPlan {
  tables: TablePlan[];
  rule: SSTableRule;
  warnings: string[];
  neededBytes: number;
  availableBytes: number;
}

/** Changes nothing, and refuses whatever can be seen to go wrong. */
export async function planDownload(
  session: Session,
  id: StoredManifest,
  selection: TableSelection,
  destination: Destination,
): Promise<DownloadPlan> {
  const { bucket, signal } = session;
  const { manifest, tables: stored } = await readNodeFiles(bucket, id, {
    signal,
    selects: selection.has,
  });
  const lack = describeKeyLack(bucket, manifest);
  if (lack) throw invalid(lack);
  const warnings = selection.warnings(manifest.index);
  if (stored.length === 0) {
    const problem = `no table of backup ${id.tag} matches --keyspace`;
    throw invalid([problem, ...warnings, 'see --dump-manifest'].join('; '));
  }
  const rule = ruleOfBackup(manifest);
  const encrypted: string[] = [];
  const tables: TablePlan[] = [];
  for (const table of stored) {
    const { damaged, doubt, keyPlaces } = await indexDirectory(bucket, rule, table, signal);
    const problem = damaged[0]?.reason ?? doubt;
    if (problem !== undefined) throw unusable(table, problem);
    if (keyPlaces) encrypted.push(formatTable(table.entry));
    tables.push(await planTable(session, table, destination));
  }
  if (encrypted.length > 0)
    warnings.push(`${keysAreNotInBackup(encrypted)}; a node needs them to load these files`);
  return {
    tables,
    rule,
    warnings,
    neededBytes: sumOf(tables, ({ wanted }) => sizeOf(wanted.flat())),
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
        `  - ${formatTable(entry)} (${formatBytes(sizeOf(wanted.flat()))}) to ${directory}`,
    ),
    '',
    `Disk space needed:\t${formatBytes(neededBytes)}`,
    `Disk space available:\t${formatBytes(availableBytes)}`,
  ];
}

export function unusable({ entry }: BackupTable, problem: string): Error {
  const name = formatTable(entry);
  return failed(
    `${name}: ${problem}; use another backup, or leave the table out with -K '*,!${name}'`,
  );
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
  const sstables = groupBy(table.files, ({ name }) => parseSSTableName(name)?.base ?? name);
  return {
    ...table,
    directory,
    cleared,
    wanted: [...sstables.values()].filter((files) => files.some(({ name }) => !present.has(name))),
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
