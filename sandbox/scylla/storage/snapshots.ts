import { randomUUID } from 'node:crypto';
import { linkSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'lossless-json';
import { directoriesIn, filesIn } from '../disk/files.ts';
import { parseName, pathOf, type SSTable } from '../disk/sstable.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { tableStatement } from '../schema/describe.ts';
import type { ClusterState } from '../state.ts';
import { MAX_TOKEN, MIN_TOKEN } from '../token.ts';

/** A table's directory as found on disk. The table may have been dropped. */
interface TableDirectory {
  keyspace: string;
  table: string;
  path: string;
}

export interface Snapshot extends TableDirectory {
  tag: string;
}

function tableDirectoriesOf({ dataDir }: ScyllaNode): TableDirectory[] {
  return directoriesIn(dataDir).flatMap((keyspace) =>
    directoriesIn(join(dataDir, keyspace)).flatMap((name) => {
      const table = /^(.+)-[0-9a-f]{32}$/.exec(name)?.[1];
      return table === undefined ? [] : [{ keyspace, table, path: join(dataDir, keyspace, name) }];
    }),
  );
}

export function snapshotsOf(node: ScyllaNode): Snapshot[] {
  return tableDirectoriesOf(node).flatMap((table) => {
    const parent = join(table.path, 'snapshots');
    return directoriesIn(parent).map((tag) => ({ ...table, tag, path: join(parent, tag) }));
  });
}

/** A node starts only if its files are its user's. Those that the simulator wrote count as such. */
export function requireOwnSnapshots(node: ScyllaNode, uid: number | undefined): void {
  for (const { path } of uid ? snapshotsOf(node) : []) {
    for (const name of filesIn(path)) {
      if (parseName(name) || /^(\.|manifest\.json$|schema\.cql$)/.test(name)) continue;
      const owner = statSync(join(path, name)).uid;
      if (owner === uid) continue;
      throw new Error(
        `${join(path, name)}: File not owned by current euid: ${uid}. Owner is: ${owner}`,
      );
    }
  }
}

/** Every directory in the data directory passes for a keyspace, and each one in it for a table. */
export function misnamedTableDirectory({ dataDir }: ScyllaNode): string | undefined {
  return directoriesIn(dataDir)
    .flatMap((keyspace) => directoriesIn(join(dataDir, keyspace)))
    .find((name) => !/^.+-[0-9a-f]{32}$/.test(name));
}

export function usesLogstor({ options }: Table): boolean {
  return options.storage_engine === 'logstor';
}

export function tagsOf(snapshots: Snapshot[]): string[] {
  return [...new Set(snapshots.map(({ tag }) => tag))];
}

/** `live` counts what only the snapshot keeps on disk. */
export function sizesOf({ path }: Snapshot): { total: number; live: number } {
  const sizes = { total: 0, live: 0 };
  for (const name of filesIn(path)) {
    const stats = statSync(join(path, name), { throwIfNoEntry: false });
    if (!stats || name === 'manifest.json' || name === 'schema.cql') continue;
    sizes.total += stats.blocks * 512;
    if (stats.nlink === 1) sizes.live += stats.blocks * 512;
  }
  return sizes;
}

export function snapshotDirectory(node: ScyllaNode, table: Table, tag: string): string {
  return join(node.store(table).directory, 'snapshots', tag);
}

/** What `auto_snapshot` does before a table's rows go. */
export function snapshotBeforeLoss(
  { settings, nodes }: ClusterState,
  table: Table,
  tag: string,
): void {
  for (const node of settings.autoSnapshot ? nodes : []) {
    node.store(table).flush();
    snapshotTable(node, table, tag);
  }
}

export function snapshotTable(node: ScyllaNode, table: Table, tag: string): void {
  const directory = snapshotDirectory(node, table, tag);
  const sstables = usesLogstor(table) ? [] : node.store(table).sstables;
  mkdirSync(directory, { recursive: true });
  for (const sstable of sstables) {
    for (const component of sstable.components) {
      linkSync(pathOf(sstable, component), pathOf({ ...sstable, directory }, component));
    }
  }
  writeFileSync(join(directory, 'schema.cql'), tableStatement(table, { internals: false }));
  const manifest = manifestOf(node, table, tag, sstables);
  writeFileSync(join(directory, 'manifest.json'), stringify(manifest) ?? '');
}

function manifestOf(node: ScyllaNode, table: Table, tag: string, sstables: SSTable[]): object {
  if (!node.release.has('2026.1')) {
    return { files: sstables.map(({ prefix }) => `${prefix}Data.db`) };
  }
  const sizeOf = (sstable: SSTable, component: string): number =>
    statSync(pathOf(sstable, component), { throwIfNoEntry: false })?.size ?? 0;
  const tablets = table.tablets?.ranges.map(({ start, end, repairTime }, id) => ({
    id,
    first_token: start + 1n,
    last_token: end,
    repair_time: Math.floor((repairTime?.getTime() ?? 0) / 1000),
    repaired_at: 0,
  }));
  return {
    manifest: { version: '1.0', scope: 'node' },
    node: { host_id: node.hostId, datacenter: node.dc, rack: node.rack },
    snapshot: { name: tag, created_at: Math.floor(Date.now() / 1000) },
    table: {
      keyspace_name: table.keyspace.name,
      table_name: table.name,
      table_id: table.id,
      tablets_type: tablets ? 'powof2' : 'none',
      tablet_count: tablets?.length ?? 0,
    },
    sstables: sstables.map((sstable) => ({
      id: randomUUID(),
      toc_name: `${sstable.prefix}TOC.txt`,
      data_size: sizeOf(sstable, 'Data.db'),
      index_size: sizeOf(sstable, 'Index.db') + sizeOf(sstable, 'Partitions.db'),
      first_token: MIN_TOKEN + 1n,
      last_token: MAX_TOKEN,
    })),
    tablets: node.release.has('2026.2') ? tablets : undefined,
  };
}
