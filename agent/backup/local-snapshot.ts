import { appendFileSync, readFileSync, statSync, unlinkSync } from 'node:fs';
import { readdir, readFile, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import type { TableDirectory } from '../../common/backup-format/bucket-layout.ts';
import type { Checksum } from '../../common/backup-format/manifest.ts';
import { MiB } from '../../common/byte-size.ts';
import { codeOf, DrydockError, failed, isAbsent, messageOf } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { giveToNode } from '../engine/file-owner.ts';
import { findSnapshots, type TableSnapshot } from '../engine/snapshot-directories.ts';
import { lackingFile, type SSTableRule } from '../engine/sstable-rule.ts';
import { parseSSTableName } from '../sstable/file-name.ts';

/** The database's own list of a table's snapshot. */
export const SNAPSHOT_MANIFEST = 'manifest.json';
const LEDGER = 'drydock-stored.jsonl';
/** What a snapshot directory holds beside SSTables. */
export const SNAPSHOT_EXTRAS = [SNAPSHOT_MANIFEST, 'schema.cql', LEDGER];

const STATS_IN_A_TURN = 500;

/** The snapshot can no longer become a sound backup; only a new one helps. */
export class StaleSnapshot extends DrydockError {
  constructor(message: string) {
    super('failed', message);
  }
}

const storedFile = z.object({
  name: z.string(),
  size: z.number(),
  crc32: z.number(),
  sent: z.boolean(),
});
const ledgerLine = z.array(storedFile);
/** A file that the bucket holds. `sent` is false if it was there before. */
export type StoredFile = Checksum & { name: string; sent: boolean };
/** The files that have left a table's snapshot, by local name. */
export type Ledger = ReadonlyMap<string, StoredFile>;

/**
 * One table's snapshot. A file leaves it once the bucket has it, and a ledger keeps its checksum.
 * The ledger lies inside the snapshot and goes with it, so a file that somebody else removed is
 * never taken for one that was uploaded.
 */
export class LocalTable implements TableDirectory {
  readonly keyspace: string;
  readonly table: string;
  readonly version: string;
  /** By name: the directory of each file that is still here. */
  readonly #directoryOf = new Map<string, string>();
  #ledgerPath: string;
  #ledgerIsGiven = false;

  private constructor({ keyspace, table, tableId, directories }: TableSnapshot) {
    this.keyspace = keyspace;
    this.table = table;
    this.version = tableId;
    this.#ledgerPath = join(directories[0] ?? '', LEDGER);
  }

  static async read(snapshot: TableSnapshot): Promise<LocalTable> {
    const local = new LocalTable(snapshot);
    for (const directory of snapshot.directories) {
      // Subdirectories hold Cassandra's indexes, whose files have the same names as the table's.
      const entries = await readdir(directory, { withFileTypes: true }).catch((error: unknown) => {
        throw isAbsent(error) ? goneSnapshot(snapshot) : error;
      });
      for (const entry of entries) {
        if (!entry.isDirectory()) local.#directoryOf.set(entry.name, directory);
      }
    }
    if (local.#directoryOf.has(LEDGER)) local.#ledgerPath = local.pathOf(LEDGER);
    return local;
  }

  pathOf(name: string): string {
    const directory = this.#directoryOf.get(name);
    if (directory !== undefined) return `${directory}/${name}`;
    throw new StaleSnapshot(`${name} of ${formatTable(this)} is gone from the node's snapshot`);
  }

  /** The SSTable components, in order, once they are known to be all that the database wrote. */
  async index(rule: SSTableRule): Promise<{ name: string; size: number }[]> {
    const names = [...this.#directoryOf.keys()].sort();
    const unknown = names.find((name) => name.endsWith('-Data.db') && !parseSSTableName(name));
    if (unknown) throw failed(`${this.pathOf(unknown)} is an SSTable of an unknown format`);

    const components = names.filter((name) => parseSSTableName(name));
    const listed = listedFiles(await readFile(this.pathOf(SNAPSHOT_MANIFEST), 'utf8'));
    for (const name of [...listed, ...components]) {
      const sstable = parseSSTableName(name);
      if (sstable) this.pathOf(`${sstable.base}-Data.db`);
    }
    const files: { name: string; size: number }[] = [];
    const readToc = (name: string): string => readFileSync(this.pathOf(name), 'utf8');
    for (const own of groupBy(components, (name) => parseSSTableName(name)?.base).values()) {
      const lacking = lackingFile(rule, own, readToc);
      if (lacking) {
        throw failed(
          `the snapshot of ${formatTable(this)} has no ${lacking}, without which that SSTable cannot be restored; compact the table on this node, and back up again`,
        );
      }
      for (const name of own) {
        // The links were just made, so their inodes are in memory, and a thread pool only adds cost.
        files.push({ name, size: statSync(this.pathOf(name)).size });
        if (files.length % STATS_IN_A_TURN === 0) await nextTurn();
      }
    }
    return files;
  }

  /** Records that the bucket has these files, then frees their space on the node. */
  async markStored(files: StoredFile[]): Promise<void> {
    try {
      // The line break comes first, so that a line torn by a crash spoils no other.
      appendFileSync(this.#ledgerPath, `\n${JSON.stringify(files)}`);
    } catch (error) {
      throw codeOf(error) === 'ENOENT'
        ? new StaleSnapshot(`the node's snapshot of ${formatTable(this)} is gone`)
        : failed(`the agent must be able to write in the snapshot: ${messageOf(error)}`, error);
    }
    await this.#giveLedger();
    await this.remove(files);
  }

  /** ScyllaDB does not start while another user's file lies in its data directory. */
  async #giveLedger(): Promise<void> {
    if (this.#ledgerIsGiven) return;
    this.#ledgerIsGiven = true;
    // Only root can give a file away, and a backup is worth more than this precaution.
    await giveToNode(this.#ledgerPath, join(this.#ledgerPath, '../../..')).catch(() => undefined);
  }

  async remove(files: Iterable<StoredFile>): Promise<void> {
    for (const { name, size } of files) {
      if (!this.#directoryOf.has(name)) continue;
      const path = this.pathOf(name);
      this.#directoryOf.delete(name);
      try {
        // Only freeing a large file's blocks takes long enough to be worth a thread.
        if (size < MiB) unlinkSync(path);
        else await unlink(path);
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') throw error;
      }
    }
  }
}

type WantedTable = Omit<TableDirectory, 'version'> & { version?: string };

/**
 * A node's snapshot. Tables are found on disk, so one that was dropped since is still here. It keeps
 * nothing of their files, so that memory is needed only for the tables at hand.
 */
export class LocalSnapshot {
  readonly #tables: TableSnapshot[];

  private constructor(tables: TableSnapshot[]) {
    this.#tables = tables;
  }

  static async find(dataDirectories: readonly string[], tag: string): Promise<LocalSnapshot> {
    const found = await findSnapshots(dataDirectories);
    return new LocalSnapshot(found.filter((table) => table.tag === tag));
  }

  async readTable(wanted: WantedTable): Promise<LocalTable> {
    return LocalTable.read(this.#table(wanted));
  }

  async readLedger(wanted: WantedTable): Promise<Ledger> {
    const ledger = new Map<string, StoredFile>();
    for (const directory of this.#table(wanted).directories) {
      const text = await readFile(join(directory, LEDGER), 'utf8').catch((error: unknown) => {
        if (isAbsent(error)) return '';
        throw error;
      });
      for (const line of text.split('\n'))
        for (const file of parseLedgerLine(line)) ledger.set(file.name, file);
    }
    return ledger;
  }

  #table(wanted: WantedTable): TableSnapshot {
    const found = this.#tables.find(
      ({ keyspace, table, tableId }) =>
        table === wanted.table &&
        keyspace === wanted.keyspace &&
        tableId === (wanted.version ?? tableId),
    );
    if (found) return found;
    throw goneSnapshot(wanted);
  }
}

function goneSnapshot(table: TableName): Error {
  return new StaleSnapshot(
    `the node's snapshot of ${formatTable(table)} is gone, or the agent cannot see the data directory`,
  );
}

function parseLedgerLine(line: string): StoredFile[] {
  if (line === '') return [];
  try {
    return ledgerLine.parse(JSON.parse(line));
  } catch {
    return [];
  }
}

const snapshotManifest = z.object({
  files: z.array(z.string()).catch([]),
  sstables: z.array(z.object({ toc_name: z.string() })).catch([]),
});

function listedFiles(text: string): string[] {
  try {
    const { files, sstables } = snapshotManifest.parse(JSON.parse(text));
    return [...files, ...sstables.map((sstable) => sstable.toc_name)];
  } catch {
    // Only a cross-check: a form that we do not know is no reason to go without a backup.
    return [];
  }
}
