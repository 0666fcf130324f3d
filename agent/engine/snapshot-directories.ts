import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { isAbsent } from '../../common/errors.ts';
import type { TableName } from '../../common/tables/table-name.ts';

/** One table's part of a snapshot. */
export interface TableSnapshot extends TableName {
  tag: string;
  /** The table's ID as 32 hex digits. */
  tableId: string;
  /** One for each data directory that holds some of its files. */
  directories: string[];
}

/** Reads the disk, because a dropped table keeps its snapshots and the databases' own lists are unreliable. */
export async function findSnapshots(dataDirectories: readonly string[]): Promise<TableSnapshot[]> {
  const found = new Map<string, TableSnapshot>();
  for (const root of dataDirectories) {
    for (const keyspace of await subdirectories(root)) {
      for (const tableDirectory of await subdirectories(join(root, keyspace))) {
        const [, table, tableId] = /^(.+)-([\da-f]{32})$/.exec(tableDirectory) ?? [];
        if (table === undefined || tableId === undefined) continue;
        const snapshots = join(root, keyspace, tableDirectory, 'snapshots');
        for (const tag of await subdirectories(snapshots)) {
          const key = join(keyspace, tableDirectory, tag);
          const snapshot = found.get(key) ?? { tag, keyspace, table, tableId, directories: [] };
          snapshot.directories.push(join(snapshots, tag));
          found.set(key, snapshot);
        }
      }
    }
  }
  return [...found.values()];
}

export async function subdirectories(path: string): Promise<string[]> {
  try {
    const entries = await readdir(path, { withFileTypes: true });
    return entries
      .filter((entry) => entry.isDirectory() || entry.isSymbolicLink())
      .map((entry) => entry.name)
      .filter((name) => !name.startsWith('.') && name !== 'lost+found');
  } catch (error) {
    if (isAbsent(error)) return [];
    throw error;
  }
}
