import { existsSync, rmSync } from 'node:fs';
import { derivedFrom, isView, type Keyspace, type Table } from '../model/schema.ts';
import {
  misnamedTableDirectory,
  sizesOf,
  snapshotDirectory,
  snapshotsOf,
  snapshotTable,
  tagsOf,
  type Snapshot,
} from '../storage/snapshots.ts';
import { flushTables } from '../storage/stored-schema.ts';
import { fullName } from '../table-shape.ts';
import { badRequest, HttpError, runtimeError, type Call, type Route } from './route.ts';

const locked =
  (handle: Route['handle']): Route['handle'] =>
  (call) =>
    call.node.memory.snapshotLock(() => handle(call));

export const snapshotRoutes: Route[] = [
  {
    route: 'POST /storage_service/snapshots',
    optional: ['tag', 'kn', 'cf', 'sf'],
    handle: locked(takeSnapshot),
  },
  { route: 'GET /storage_service/snapshots', handle: locked(listSnapshots) },
  {
    route: 'DELETE /storage_service/snapshots',
    optional: ['tag', 'kn', 'cf'],
    handle: locked(deleteSnapshots),
  },
];

function takeSnapshot(call: Call): void {
  const { state, node } = call;
  const tag = call.text('tag');
  const tables = tablesToSnapshot(call);
  if (tag === '') throw runtimeError('You must supply a snapshot name.');
  if (tag.includes('/')) {
    call.violation(`has the tag ${tag}, which is a path`);
    // A real node would follow it out of its data directory.
    if (tag.split('/').includes('..')) return;
  }
  const taken = tables.find((table) => existsSync(snapshotDirectory(node, table, tag)));
  if (taken) throw runtimeError(`Keyspace ${taken.keyspace.name}: snapshot ${tag} already exists.`);
  const movable = tables.find(({ tablets }) => tablets);
  if (movable && state.balancing.value) {
    call.violation(`takes ${fullName(movable)} while tablet balancing is on`);
  }
  if (!call.flag('sf')) flushTables(state, node, tables);
  for (const table of tables) {
    if (table.keyspace.storage)
      throw runtimeError('Snapshotting non-local tables is not implemented');
    snapshotTable(node, table, tag);
  }
}

function tablesToSnapshot(call: Call): Table[] {
  const keyspaces = call.list('kn').map((name) => call.keyspace(name));
  const names = call.list('cf');
  if (names.length === 0) {
    const all = keyspaces.length === 0;
    return call.state.tables.filter(({ keyspace }) => all || keyspaces.includes(keyspace));
  }
  const [keyspace, ...others] = keyspaces;
  if (!keyspace) throw badRequest('The keyspace of column families must be specified');
  if (others.length > 0) {
    throw badRequest('Only one keyspace allowed when specifying a column family');
  }
  const tables = names.map((name) => tableOrIndex(call, keyspace, name));
  if (tables.some(isView) && !call.node.release.has('2025.1')) {
    throw new HttpError(
      500,
      'std::invalid_argument (Do not take a snapshot of a materialized view or a secondary index by itself. Run snapshot on the base table instead.)',
    );
  }
  const views = call.node.release.has('2025.1') ? [] : tables.flatMap(derivedFrom).filter(isView);
  return [...new Set([...tables, ...views])];
}

function tableOrIndex(call: Call, keyspace: Keyspace, name: string): Table {
  if (!call.node.release.has('2026.2')) return call.table(keyspace, name, 500);
  return keyspace.indexes.get(name)?.view ?? call.table(keyspace, name);
}

function listSnapshots(call: Call): object[] {
  const snapshots = call.shuffled(snapshotsOf(call.node));
  const shownName = ({ keyspace, table }: Snapshot): string =>
    call.node.release.has('2026.2') && call.state.findTable(keyspace, table)?.kind === 'index'
      ? table.replace(/_index$/, '')
      : table;
  return tagsOf(snapshots).map((key) => ({
    key,
    value: snapshots
      .filter(({ tag }) => tag === key)
      .map((each) => ({ ks: each.keyspace, cf: shownName(each), ...sizesOf(each) })),
  }));
}

function deleteSnapshots(call: Call): void {
  const [tag, keyspaces] = [call.text('tag'), call.list('kn')];
  let table = call.text('cf');
  if (table !== '' && call.node.release.has('2026.2')) {
    for (const name of keyspaces) table = tableOrIndex(call, call.keyspace(name), table).name;
  }
  if (tag === '') call.violation('has no tag, so it deletes every snapshot');
  if (tag.includes('/')) call.violation(`has the tag ${tag}, which is a path`);
  const misnamed = keyspaces.length === 0 ? misnamedTableDirectory(call.node) : undefined;
  if (misnamed !== undefined)
    throw runtimeError(`table directory entry name '${misnamed}' is invalid`);
  for (const snapshot of snapshotsOf(call.node)) {
    if (
      (tag === '' || snapshot.tag === tag) &&
      (keyspaces.length === 0 || keyspaces.includes(snapshot.keyspace)) &&
      (table === '' || snapshot.table === table)
    ) {
      rmSync(snapshot.path, { recursive: true, force: true });
    }
  }
}
