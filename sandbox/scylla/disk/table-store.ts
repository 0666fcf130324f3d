import { chownSync, copyFileSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { TableShape } from '../table-shape.ts';
import { compareTokens, firstAtOrAfter, unwrap, type TokenRange } from '../token.ts';
import type { Keyring } from './encryption.ts';
import { filesIn } from './files.ts';
import { mergeInto, type Row } from './rows.ts';
import {
  encodeData,
  isSimulated,
  pathOf,
  readContents,
  removeSSTable,
  sstablesIn,
  uuidGeneration,
  writeSSTable,
  type SSTable,
} from './sstable.ts';

interface Format {
  version: string;
  generations: 'uuid' | 'integer';
  uid: number | undefined;
  keyring: Keyring;
}

/** One table on one node: its directory and its memtable. */
export class TableStore {
  /** As `system.truncated` has it. */
  truncatedAt?: number;
  /** Writes that went through the memtable since the node started. */
  writes = 0;
  readonly directory: string;
  readonly #table: TableShape;
  readonly #format: Format;
  #memtable = new Map<string, Row>();
  /** The memtable and all SSTables, merged. */
  #newest = new Map<string, Row>();
  #sorted: Row[] | undefined;

  constructor(dataDir: string, table: TableShape, format: Format) {
    const name = `${table.name}-${table.id.replaceAll('-', '')}`;
    this.directory = join(dataDir, table.keyspace.name, name);
    this.#table = table;
    this.#format = format;
    this.#makeDirectories();
  }

  get(key: string): Row | undefined {
    return this.#newest.get(key);
  }

  /** In token order, with tombstones. */
  get rows(): Row[] {
    this.#sorted ??= [...this.#newest.values()].sort((a, b) => compareTokens(a.token, b.token));
    return this.#sorted;
  }

  rowsIn(range: TokenRange): Row[] {
    const after = (token: bigint): number =>
      firstAtOrAfter(this.rows, token + 1n, (row) => row.token);
    return unwrap(range).flatMap(({ start, end }) => this.rows.slice(after(start), after(end)));
  }

  get sstables(): SSTable[] {
    return sstablesIn(this.directory);
  }

  get diskBytes(): number {
    const sizes = filesIn(this.directory).map((name) => statSync(join(this.directory, name)).size);
    return sizes.reduce((sum, size) => sum + size, 0);
  }

  write(rows: Row[]): void {
    this.writes += rows.length;
    mergeInto(this.#memtable, rows);
    this.#remember(rows);
  }

  flush(): void {
    this.addSSTable([...this.#memtable.values()]);
    this.#memtable = new Map();
  }

  /** Streamed and repaired rows bypass the memtable. */
  addSSTable(rows: Row[]): void {
    if (rows.length === 0) return;
    this.addData(encodeData({ columns: this.#table.columns, rows }));
    this.#remember(rows);
  }

  addData(data: Buffer, generation = this.#nextGeneration()): void {
    const { version, keyring } = this.#format;
    writeSSTable(this.directory, { version, generation }, data, keyring.forWriting(this.#table));
  }

  /** Copies an SSTable in as it is. */
  adopt(sstable: SSTable, generation = this.#nextGeneration()): void {
    for (const component of sstable.components) {
      const name = `${sstable.version}-${generation}-big-${component}`;
      copyFileSync(pathOf(sstable, component), join(this.directory, name));
    }
  }

  /** Rewrites the rows that are to be kept as one SSTable. Opaque SSTables stay. */
  compact(keep: (row: Row) => boolean): void {
    const old = this.sstables.filter((sstable) => isSimulated(sstable, this.#format.keyring));
    const rows = this.rows.filter(keep);
    this.#forget();
    this.addSSTable(rows);
    old.forEach(removeSSTable);
  }

  truncate(): void {
    this.#forget();
    this.sstables.forEach(removeSSTable);
  }

  /** Reads the disk again. The memtable survives, as it does through a commit log. */
  reload(): void {
    this.writes = 0;
    this.#makeDirectories();
    this.#newest = new Map();
    this.#remember([...this.#memtable.values()]);
    for (const sstable of this.sstables)
      this.#remember(readContents(sstable, this.#format.keyring)?.rows ?? []);
  }

  #remember(rows: Row[]): void {
    mergeInto(this.#newest, rows);
    this.#sorted = undefined;
  }

  #forget(): void {
    this.#memtable = new Map();
    this.#newest = new Map();
    this.#sorted = undefined;
  }

  // Integers count on from what is on disk, so a truncated table uses its names again.
  #nextGeneration(): string {
    if (this.#format.generations === 'uuid') return uuidGeneration();
    const used = this.sstables.map(({ generation }) => Number(generation) || 0);
    return String(Math.max(0, ...used) + 1);
  }

  #makeDirectories(): void {
    for (const name of ['', 'upload', 'staging']) {
      mkdirSync(join(this.directory, name), { recursive: true });
      const { uid } = this.#format;
      if (uid !== undefined) chownSync(join(this.directory, name), uid, uid);
    }
  }
}
