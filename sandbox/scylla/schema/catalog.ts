import { randomUUID } from 'node:crypto';
import { workOn } from '../activity.ts';
import {
  columnsOfKind,
  derivedFrom,
  primaryKeyOf,
  type Column,
  type Keyspace,
  type SchemaChange,
  type Table,
} from '../model/schema.ts';
import { allocateTablets } from '../ring/tablets.ts';
import { Setting } from '../setting.ts';
import type { ClusterState } from '../state.ts';
import type { TextMap } from '../table-shape.ts';
import { DEFAULT_OPTIONS, defaultTombstoneGc, tombstoneGcOf } from './table-options.ts';

export type TableDefinition = Pick<Table, 'name' | 'columns'> &
  Partial<Pick<Table, 'id' | 'kind' | 'options' | 'base' | 'view'>> & { tombstoneGc?: TextMap };

export function addKeyspace(
  state: ClusterState,
  definition: Pick<Keyspace, 'name' | 'replication'> & Partial<Keyspace>,
): Keyspace {
  const keyspace: Keyspace = {
    durableWrites: true,
    initialTablets: undefined,
    tables: new Map(),
    indexes: new Map(),
    types: new Map(),
    routines: [],
    ...definition,
  };
  state.keyspaces.set(keyspace.name, keyspace);
  return keyspace;
}

export function dropKeyspace(state: ClusterState, keyspace: Keyspace): void {
  for (const table of keyspace.tables.values()) dropTable(state, table);
  state.keyspaces.delete(keyspace.name);
  state.roles.forget({ root: 'data', path: [keyspace.name] });
  state.roles.forget({ root: 'functions', path: [keyspace.name] });
}

export function addTable(
  state: ClusterState,
  keyspace: Keyspace,
  { id, options, tombstoneGc, ...definition }: TableDefinition,
): Table {
  const colocated = wouldBeColocated(state, keyspace, definition);
  const usualGc = colocated ? tombstoneGcOf({}) : defaultTombstoneGc(keyspace, state.release);
  const table: Table = {
    keyspace,
    kind: 'table',
    droppedColumns: [],
    ...definition,
    id: id ?? randomUUID(),
    options: { ...DEFAULT_OPTIONS, ...options },
    tombstoneGc: new Setting(tombstoneGc ?? usualGc),
  };
  if (keyspace.initialTablets !== undefined) {
    const asked = (table.options.tablets as TextMap | undefined)?.min_tablet_count;
    const count = Number(asked) || keyspace.initialTablets || state.settings.tabletsPerTable;
    table.tablets = colocated ? table.base?.tablets : allocateTablets(state, keyspace, count);
  }
  keyspace.tables.set(table.name, table);
  for (const node of state.nodes) node.store(table);
  addCdcLog(state, table);
  buildView(state, table);
  return table;
}

export function dropTable(state: ClusterState, table: Table): void {
  const { keyspace } = table;
  for (const derived of derivedFrom(table)) dropTable(state, derived);
  for (const index of keyspace.indexes.values()) {
    if (index.base === table || index.view === table) keyspace.indexes.delete(index.name);
  }
  keyspace.tables.delete(table.name);
  for (const node of state.nodes) node.dropStore(table);
  state.roles.forget({ root: 'data', path: [keyspace.name, table.name] });
}

export function announce(state: ClusterState, change: SchemaChange): void {
  state.schemaVersion = randomUUID();
  state.events.emit('event', { type: 'SCHEMA_CHANGE', ...change });
}

/** A vector index reads the log, and so turns CDC on. */
export function hasCdc(table: Table): boolean {
  const { cdc } = table.options;
  return (
    (typeof cdc === 'object' && cdc.enabled === 'true') ||
    [...table.keyspace.indexes.values()].some(({ base, custom }) => base === table && custom)
  );
}

/** Adds the log if the table has CDC on and lacks one. */
export function addCdcLog(state: ClusterState, base: Table): void {
  const name = `${base.name}_scylla_cdc_log`;
  if (!hasCdc(base) || base.keyspace.tables.has(name)) return;
  const columns: Column[] = [
    { name: 'cdc$stream_id', type: 'blob', kind: 'partition_key' },
    { name: 'cdc$time', type: 'timeuuid', kind: 'clustering' },
    ...base.columns.map((column): Column => ({ ...column, kind: 'regular' })),
  ];
  const tombstoneGc = tombstoneGcOf({});
  addTable(state, base.keyspace, { name, kind: 'cdc', base, columns, tombstoneGc });
}

/** A tablet table gets one at its first lightweight transaction. */
export function addPaxosTable(state: ClusterState, base: Table): void {
  const name = `${base.name}$paxos`;
  if (!base.tablets || !state.release.has('2025.4') || base.keyspace.tables.has(name)) return;
  const columns: Column[] = [
    { name: 'row_key', type: 'blob', kind: 'partition_key' },
    { name: 'promise', type: 'timeuuid', kind: 'regular' },
  ];
  addTable(state, base.keyspace, { name, kind: 'paxos', base, columns });
  announce(state, { change: 'CREATED', target: 'TABLE', keyspace: base.keyspace.name, name });
}

/** The key of a view: the given columns, then what is left of the base table's key. */
export function viewKey(base: Table, partition: Column[], clustering: Column[] = []): Column[] {
  const named = new Set([...partition, ...clustering].map(({ name }) => name));
  const rest = primaryKeyOf(base.columns).filter(({ name }) => !named.has(name));
  return [
    ...partition.map((column): Column => ({ ...column, kind: 'partition_key' })),
    ...[...clustering, ...rest].map((column): Column => ({ ...column, kind: 'clustering' })),
  ];
}

export function wouldBeColocated(
  { release }: ClusterState,
  { initialTablets }: Keyspace,
  { kind, columns, base }: Pick<TableDefinition, 'kind' | 'columns' | 'base'>,
): boolean {
  const keyOf = (of: Column[]): string =>
    JSON.stringify(columnsOfKind(of, 'partition_key').map(({ name }) => name));
  if (!base || initialTablets === undefined || !release.has('2025.4')) return false;
  return kind === 'paxos' || kind === 'cdc' || keyOf(columns) === keyOf(base.columns);
}

function buildView(state: ClusterState, table: Table): void {
  const { view } = table;
  if (!view) return;
  state.taps.viewBuilds
    .pass(workOn(table), state.shutdown.signal, () => (view.built = true))
    // A build that fails stays unfinished.
    .catch(() => undefined);
}
