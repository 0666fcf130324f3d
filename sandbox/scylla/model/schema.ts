import type { Setting } from '../setting.ts';
import type { Field, TableShape, TextMap } from '../table-shape.ts';
import type { AlternatorTable } from './alternator-table.ts';
import type { TabletMap } from './ring.ts';

/** A number of copies, or a list of racks. */
export type ReplicationFactor = string | string[];

export interface Replication {
  strategy: 'LocalStrategy' | 'EverywhereStrategy' | 'SimpleStrategy' | 'NetworkTopologyStrategy';
  /** By datacenter, or under `replication_factor`. */
  factors: Record<string, ReplicationFactor>;
}

export interface Keyspace {
  name: string;
  replication: Replication;
  durableWrites: boolean;
  /** Undefined with vnodes; 0 leaves the number to the node. */
  initialTablets: number | undefined;
  /** Its `STORAGE` option, unless its SSTables are local. */
  storage?: TextMap;
  /** Between the start and the end of a migration from vnodes to tablets. */
  migrating?: boolean;
  tables: Map<string, Table>;
  indexes: Map<string, Index>;
  /** In the order of their creation, which is an order of dependency. */
  types: Map<string, Field[]>;
  routines: Routine[];
}

export interface Column extends Field {
  kind: 'partition_key' | 'clustering' | 'regular' | 'static';
  descending?: boolean;
}

export interface Table extends TableShape {
  keyspace: Keyspace;
  kind: 'table' | 'view' | 'index' | 'cdc' | 'paxos';
  /** Key columns are in the key's order. */
  columns: Column[];
  droppedColumns: (Column & { droppedAt: bigint })[];
  tombstoneGc: Setting<TextMap>;
  /** What it is derived from, unless its kind is `table`. */
  base?: Table;
  view?: { allColumns: boolean; where: string; built: boolean };
  tablets?: TabletMap;
  alternator?: AlternatorTable;
  /** The size that each node reports, instead of the true one. */
  fakeSize?: number;
}

export interface Index {
  name: string;
  base: Table;
  column: string;
  /** Which part of a collection it indexes. */
  form?: 'keys' | 'values' | 'entries' | 'full';
  /** The partition key, for a local index. */
  partition?: string[];
  /** A custom (vector) index has a class and no view. */
  custom?: { className: string; options: TextMap; version: string };
  view?: Table;
}

/** A function or an aggregate. It is never run. */
export interface Routine {
  kind: 'function' | 'aggregate';
  name: string;
  argumentTypes: string[];
  /** All that follows the name. */
  definition: string;
}

export interface SchemaChange {
  change: 'CREATED' | 'UPDATED' | 'DROPPED';
  target: 'KEYSPACE' | 'TABLE' | 'TYPE' | 'FUNCTION' | 'AGGREGATE';
  keyspace: string;
  name?: string;
  argumentTypes?: string[];
}

export function copiesOf(factor: ReplicationFactor | undefined): number {
  return Array.isArray(factor) ? factor.length : Number(factor ?? 0);
}

export function isLocal({ replication }: Keyspace): boolean {
  return replication.strategy === 'LocalStrategy';
}

export function isView({ kind }: Table): boolean {
  return kind === 'view' || kind === 'index';
}

export function isColocated({ tablets, base }: Table): boolean {
  return tablets !== undefined && tablets === base?.tablets;
}

export function isDropped(table: Table): boolean {
  return table.keyspace.tables.get(table.name) !== table;
}

export function derivedFrom(base: Table): Table[] {
  return [...base.keyspace.tables.values()].filter((table) => table.base === base);
}

export function columnsOfKind(columns: Column[], ...kinds: Column['kind'][]): Column[] {
  return kinds.flatMap((kind) => columns.filter((column) => column.kind === kind));
}

export function primaryKeyOf(columns: Column[]): Column[] {
  return columnsOfKind(columns, 'partition_key', 'clustering');
}

/** The key, then the other columns by name. */
export function inStandardOrder(columns: Column[]): Column[] {
  const byName = columns.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  return [...primaryKeyOf(columns), ...columnsOfKind(byName, 'static', 'regular')];
}

/**
 * The columns that hold a table's rows, if it has the one shape whose rows are simulated: a text
 * key, and a text column that is named `value` or is the only one.
 */
export function keyValueColumns({ columns }: Table): { key: Column; value: Column } | undefined {
  const [key, ...moreKeys] = primaryKeyOf(columns);
  const texts = columnsOfKind(columns, 'regular').filter(({ type }) => type === 'text');
  const value = texts.length === 1 ? texts[0] : texts.find(({ name }) => name === 'value');
  return key?.type === 'text' && moreKeys.length === 0 && value ? { key, value } : undefined;
}
