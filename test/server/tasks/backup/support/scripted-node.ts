import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ownTablesOf } from '../../../../../agent/engine/scylla/own-tables.ts';
import { parseRelease } from '../../../../../agent/engine/scylla/release.ts';
import { findSnapshots } from '../../../../../agent/engine/snapshot-directories.ts';
import { capabilities } from '../../../../../openapi/node-api/node.ts';

/** By file name. */
export type Files = Map<string, Buffer>;

/** The files of an SSTable. Its index follows from its data, and its statistics do not. */
export function sstable(
  generation: number | string,
  data: string | Buffer,
  statistics = 'stats',
): Files {
  const bytes = Buffer.from(data);
  const components = {
    'Data.db': bytes,
    'Digest.crc32': Buffer.from(String(crc32(bytes))),
    'Index.db': Buffer.from(md5(bytes).slice(0, 8)),
    'Statistics.db': Buffer.from(statistics),
    'TOC.txt': Buffer.from('Data.db\nIndex.db\n'),
  };
  return new Map(
    Object.entries(components).map(([name, content]) => [`me-${generation}-big-${name}`, content]),
  );
}

function md5(content: string | Buffer) {
  return createHash('md5').update(content).digest('hex');
}

/** A database node whose SSTables are whatever a test says. Only its snapshots are on disk. */
export class ScriptedNode {
  up = true;
  /** By `keyspace.table`. */
  readonly tables = new Map<string, Files>();
  readonly tableIds = new Map<string, string>();
  /** What each snapshot held: by tag, then by `keyspace.table/name`. */
  readonly taken = new Map<string, Files>();
  /** Throw to fail a snapshot or its deletion. */
  beforeCall?: (call: 'snapshot' | 'delete') => void;
  readonly hostId: string;
  readonly address: string;
  readonly dc: string;
  readonly dataDirectory: string;

  constructor(root: string, hostId: string, address: string, dc: string) {
    this.hostId = hostId;
    this.address = address;
    this.dc = dc;
    this.dataDirectory = join(root, hostId);
    mkdirSync(this.dataDirectory);
  }

  files(table: string) {
    if (!this.tables.has(table)) this.tables.set(table, new Map());
    return this.tables.get(table)!;
  }

  write(table: string, files: Files) {
    for (const [name, bytes] of files) this.files(table).set(name, bytes);
  }

  compactAway(table: string, generation: number | string) {
    for (const name of this.files(table).keys()) {
      if (name.includes(`-${generation}-big-`)) this.files(table).delete(name);
    }
  }

  snapshotDirectory(table: string, tag: string) {
    const [keyspace, name] = table.split('.');
    const id = this.tableIds.get(table) ?? md5(table);
    return join(this.dataDirectory, keyspace!, `${name}-${id}`, 'snapshots', tag);
  }

  /** The SSTable files that are still in a table's snapshot. */
  leftInSnapshot(table: string, tag: string) {
    return readdirSync(this.snapshotDirectory(table, tag)).filter((name) => name.includes('-big-'));
  }

  async snapshotTags() {
    return [...new Set((await findSnapshots([this.dataDirectory])).map(({ tag }) => tag))];
  }

  async takeSnapshot(tag: string, keyspace: string, tables: string[]) {
    this.beforeCall?.('snapshot');
    if (!this.taken.has(tag)) this.taken.set(tag, new Map());
    for (const table of tables.map((name) => `${keyspace}.${name}`)) {
      const directory = this.snapshotDirectory(table, tag);
      mkdirSync(directory, { recursive: true });
      for (const [name, bytes] of this.files(table)) {
        writeFileSync(join(directory, name), bytes);
        this.taken.get(tag)!.set(`${table}/${name}`, bytes);
      }
      const files = [...this.files(table).keys()].filter((name) => name.endsWith('-Data.db'));
      writeFileSync(join(directory, 'manifest.json'), JSON.stringify({ files }));
    }
  }

  async deleteSnapshot(tag: string) {
    this.beforeCall?.('delete');
    for (const table of this.tables.keys()) {
      rmSync(this.snapshotDirectory(table, tag), { recursive: true, force: true });
    }
  }

  async tokens() {
    return ['-9186872100703615039', '9007199254740993'];
  }

  async awaitSchema() {}

  async tableSizes(tables: unknown[]) {
    return tables.map(() => 0);
  }

  async describe() {
    return {
      product: 'ScyllaDB',
      version: '2025.3.1',
      hostId: this.hostId,
      address: this.address,
      dc: this.dc,
      rack: 'rack1',
      generation: '1',
      shards: 2,
      memoryBytes: 2 ** 30,
      maxRepairRangesPerShard: 1,
      dataDirectories: [this.dataDirectory],
      sstableVersions: ['me'],
      capabilities: Object.fromEntries(
        capabilities.keyof().options.map((name) => [name, name === 'describeSchema']),
      ),
      ownTables: ownTablesOf(parseRelease('2025.3.1')),
      cql: { address: this.address, port: 9042, requiresClientCertificate: false },
      objectStores: [],
    };
  }
}
