import { lstatSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { workOn, type Load } from '../activity.ts';
import { factsOf, filesIn } from '../disk/files.ts';
import type { Row } from '../disk/rows.ts';
import {
  isEncrypted,
  parseName,
  pathOf,
  readContents,
  removeSSTable,
  sstablesIn,
  uuidGeneration,
  type Contents,
  type SSTable,
} from '../disk/sstable.ts';
import { levelOf, setLevel } from '../disk/statistics.ts';
import { isDropped, isView, type Table } from '../model/schema.ts';
import { isDiskCritical } from '../node-config.ts';
import type { ScyllaNode } from '../node.ts';
import type { Release } from '../release.ts';
import { rangeAt, ringOf } from '../ring/placement.ts';
import type { ClusterState } from '../state.ts';
import { fullName } from '../table-shape.ts';
import { Stream } from './replicas.ts';
import { stopsWalkEarly, walkTablets } from './tablet-walk.ts';

export const SCOPES: Record<string, (replica: ScyllaNode, loader: ScyllaNode) => boolean> = {
  all: () => true,
  dc: (replica, loader) => replica.dc === loader.dc,
  rack: (replica, loader) => replica.dc === loader.dc && replica.rack === loader.rack,
  node: (replica, loader) => replica === loader,
};

export type LoadRequest = Pick<
  Load,
  'node' | 'source' | 'streamed' | 'primaryReplicaOnly' | 'scope'
> & {
  state: ClusterState;
  table: Table;
  directory: string;
  skipCleanup?: boolean;
  loses?: Load['loses'];
};

const STREAMED_AT_ONCE = 16;
const LATE_DELETION_MS = 20;

const malformed = (what: string): Error =>
  new Error(`sstables::malformed_sstable_exception (${what})`);

/** Loads what is in the directory when it is called, and removes it from there. */
export async function loadSSTables(request: LoadRequest, signal: AbortSignal): Promise<void> {
  const { state, table, directory, skipCleanup: _, ...asked } = request;
  if (isView(table)) throw new Error('Loading Materialized View SSTables is not supported');
  if (asked.scope === 'node' && asked.primaryReplicaOnly && asked.node.release.has('2025.4')) {
    throw new Error('Node scoped streaming of primary replica only is not supported');
  }
  resetLevels(request);
  const tabletCount = table.tablets?.ranges.length ?? 0;
  const names = filesIn(directory).filter((name) => !/^(manifest\.json|schema\.cql)$/.test(name));
  checkFiles(request, names);
  const load: Load = { ...workOn(table), ...asked, files: {}, outcome: 'running' };
  for (const name of names) load.files[name] = await factsOf(join(directory, name));

  try {
    await state.taps.loads.pass(load, signal, () => {
      if (isDropped(table)) throw new Error(`Can't find a column family with UUID ${table.id}`);
      request.loses = load.loses;
      const sstables = soundSSTables(request, sstablesIn(directory, names), load.files);
      const { release } = request.node;
      if ((table.tablets?.ranges.length ?? 0) > tabletCount && racesWithSplits(release))
        throw new Error('Unable to load SSTable that belongs to two tablets');
      if (table.tablets && stopsWalkEarly(release)) loadByTablet(request, sstables);
      else while (sstables.length > 0) loadBatch(request, sstables.splice(0, STREAMED_AT_ONCE));
      load.outcome = 'done';
    });
  } finally {
    if (load.outcome === 'running') load.outcome = 'failed';
  }
}

/** scylladb/scylladb#26455 */
function racesWithSplits(release: Release): boolean {
  return (
    !release.has('2025.1.11') ||
    release.between('2025.2', '2025.2.4') ||
    release.between('2025.3', '2025.3.5')
  );
}

/** From 2026.2 an SSTable gets a new generation for it. Before 2026.3 it is tried in a bucket too. */
function resetLevels({ state, node, directory, source }: LoadRequest): void {
  const { release } = node;
  for (const sstable of sstablesIn(directory)) {
    const statistics = pathOf(sstable, 'Statistics.db');
    if (!sstable.components.includes('Statistics.db') || levelOf(statistics) === 0) continue;
    if (source === 'bucket') {
      if (release.has('2026.3')) continue;
      const harm = release.has('2026.2') ? 'aborts the node' : 'leaves a stray file in the bucket';
      state.violation(node, `a native restore of the leveled ${sstable.prefix}* ${harm}`);
      throw new Error(`cannot rewrite ${sstable.prefix}Statistics.db`);
    }
    if (!release.has('2026.2')) continue;
    setLevel(statistics, 0);
    const renamed = { ...sstable, prefix: `${sstable.version}-${uuidGeneration()}-big-` };
    for (const component of sstable.components)
      renameSync(pathOf(sstable, component), pathOf(renamed, component));
  }
}

function checkFiles({ state, node, directory, source }: LoadRequest, names: string[]): void {
  const uid = state.settings.uid ?? process.getuid?.() ?? 0;
  for (const path of ['', ...names].map((name) => join(directory, name))) {
    const stats = lstatSync(path);
    if (stats.isSymbolicLink()) {
      throw new Error(`${path}: Must be either a regular file or a directory`);
    }
    if (uid === 0 || source === 'bucket') continue;
    if (stats.uid !== uid) {
      throw new Error(`${path}: File not owned by current euid: ${uid}. Owner is: ${stats.uid}`);
    }
    const needed = stats.isDirectory() ? 0o700 : 0o400;
    if ((stats.mode & needed) !== needed) throw new Error(`${path}: File cannot be accessed`);
  }
  const known = node.release.sstableVersions;
  const unknown = names.find((name) => !known.includes(parseName(name)?.version ?? ''));
  if (unknown !== undefined) throw malformed(`invalid version for file ${unknown}`);
}

/** Drops unfinished SSTables, as the node does without a word. */
function soundSSTables(request: LoadRequest, sstables: SSTable[], files: Load['files']): SSTable[] {
  const { state, node, table } = request;
  const generations = new Set<string>();
  return sstables.filter((sstable) => {
    const { prefix, generation, components } = sstable;
    const violation = (what: string): void =>
      state.violation(node, `the load of ${fullName(table)} was given ${prefix}*, ${what}`);
    const textOf = (component: string): string => readFileSync(pathOf(sstable, component), 'utf8');

    const unfinished = !components.includes('TOC.txt') || components.includes('TOC.txt.tmp');
    if (unfinished || generations.has(generation)) {
      violation(unfinished ? 'an unfinished SSTable' : 'whose generation clashes with another');
      removeSSTable(sstable);
      return false;
    }
    generations.add(generation);
    const listed = ['Data.db', ...textOf('TOC.txt').split('\n').filter(Boolean)];
    const missing = listed.find((component) => !components.includes(component));
    if (missing !== undefined) {
      violation(`an incomplete SSTable that lacks ${missing}`);
      throw malformed(`${prefix}${missing}: file not found`);
    }
    const actual = files[`${prefix}Data.db`]?.crc32;
    const hasPlainDigest = components.includes('Digest.crc32') && !isEncrypted(sstable);
    if (hasPlainDigest && Number(textOf('Digest.crc32')) !== actual) {
      violation('whose Data.db does not match its digest');
    }
    if (table.columns.some(({ type }) => type === 'counter') && !components.includes('Scylla.db')) {
      throw new Error('Loading non-Scylla SSTables containing counters is not supported');
    }
    if (table.keyspace.name === 'system_schema' && state.usesRaft) {
      violation('though Raft manages the schema');
    }
    return true;
  });
}

function loadBatch(request: LoadRequest, sstables: SSTable[]): void {
  const read = sstables.map((sstable) => ({
    sstable,
    contents: readContents(sstable, request.node.keyring),
  }));
  const rows = read.flatMap(({ contents }) => (contents ? rowsFor(request, contents) : []));
  if (request.streamed) stream(request, rows);
  else adopt(request, rows);
  // Nobody knows where the rows of an opaque SSTable belong, so it stays with the loader.
  for (const { sstable, contents } of read) {
    if (!contents) request.node.store(request.table).adopt(sstable);
    const { source, streamed, node } = request;
    if (source === 'upload' && streamed && node.release.between('2026.1', '2026.1.5'))
      setTimeout(removeSSTable, LATE_DELETION_MS, sstable);
    else removeSSTable(sstable);
  }
}

function loadByTablet(request: LoadRequest, sstables: SSTable[]): void {
  const { node, table } = request;
  const read = sstables.flatMap((sstable) => {
    const contents = readContents(sstable, request.node.keyring);
    if (!contents) loadBatch(request, [sstable]);
    return contents ? [{ ...sstable, rows: rowsFor(request, contents) }] : [];
  });
  const streamed = walkTablets(read, table.tablets?.ranges ?? [], node.shards);
  stream(request, [...streamed.values()].flat());
  for (const sstable of streamed.keys()) removeSSTable(sstable);
}

function rowsFor({ table, loses }: LoadRequest, { columns, rows }: Contents): Row[] {
  const known = [...table.columns, ...table.droppedColumns];
  for (const { name, type } of columns) {
    const namesakes = known.filter((column) => column.name === name);
    if (namesakes.some((column) => column.type === type)) continue;
    const problem = namesakes.length > 0 ? 'has another type' : 'missing';
    throw malformed(`Column ${name} ${problem} in current schema`);
  }
  return rows.filter(({ key }) => !loses?.(key));
}

function stream({ state, node, table, scope, primaryReplicaOnly }: LoadRequest, rows: Row[]): void {
  const ring = ringOf(state, table, node);
  const outgoing = new Stream(table);
  for (const row of rows) {
    const targets = rangeAt(ring, row.token).replicas.filter((each) => SCOPES[scope]?.(each, node));
    for (const target of targets.slice(0, primaryReplicaOnly ? 1 : undefined)) {
      outgoing.send(target, row);
    }
  }
  const down = outgoing.targets.find((target) => !target.up);
  if (down) throw new Error(`seastar::rpc::closed_error (connection to ${down.address} is closed)`);
  const full = outgoing.targets.find(isDiskCritical);
  if (full) throw new Error(`send_meta_data: got error code=-1 from node=${full.hostId}`);
  outgoing.deliver();
}

function adopt({ state, node, table, skipCleanup }: LoadRequest, rows: Row[]): void {
  const ring = ringOf(state, table, node);
  const owned = rows.filter(({ token }) => rangeAt(ring, token).replicas.includes(node));
  if (owned.length < rows.length) {
    const foreign = `${rows.length - owned.length} rows of ${fullName(table)}`;
    state.violation(node, `a load without streaming held ${foreign} that the node does not own`);
  }
  node.store(table).addSSTable(skipCleanup ? rows : owned);
}
