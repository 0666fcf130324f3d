// What a plan knows of its keyspace: enough to write valid CQL. The verdict never uses it.
import { quoteIdentifier, quoteTable } from '../../common/tables/table-name.ts';
import { drawType, drawValue, formatType, TEXT, type Field, type UserType } from './cql-types.ts';
import type { Draws } from './draws.ts';
import { columnName, keyspaceName, tableName, typeName } from './names.ts';
import { drawOptions, formatOptions } from './table-options.ts';

/** A text column with few values, for indexes and views to select by. */
export const TAG = 'tag';
export const TAGS = ['red', 'green', 'blue'];

export interface Column extends Field {
  isStatic?: boolean;
}

export interface KeyColumn extends Field {
  /** Few, so that writes and deletions meet. */
  values: string[];
  isDescending?: boolean;
}

export interface Table {
  name: string;
  shape: 'plain' | 'counters' | 'compact';
  partitionKey: KeyColumn[];
  clusteringKey: KeyColumn[];
  columns: Column[];
  dropped: Column[];
  indexes: { name: string; column: string }[];
  view?: string;
  purgesAtOnce: boolean;
  /** Changes when the table can no longer take the files of its earlier backups. */
  lineage: number;
}

export interface Keyspace {
  name: string;
  strategy: 'SimpleStrategy' | 'NetworkTopologyStrategy';
  replicas: number;
  types: UserType[];
  tables: Table[];
  /** Changes when a restore takes the schema back in time. */
  era: number;
}

export const nameIn = (keyspace: Keyspace, name: string) =>
  quoteTable({ keyspace: keyspace.name, table: name });
export const namesOf = (fields: Field[]) => fields.map(({ name }) => quoteIdentifier(name));
export const keyOf = (table: Table) => [...table.partitionKey, ...table.clusteringKey];
export const definitionOf = ({ name, type, isStatic }: Column) =>
  `${quoteIdentifier(name)} ${formatType(type)}${isStatic ? ' STATIC' : ''}`;

export function replicationOf({ strategy }: Keyspace, replicas: number) {
  const key = strategy === 'SimpleStrategy' ? 'replication_factor' : 'dc1';
  return `replication = {'class': '${strategy}', '${key}': ${replicas}}`;
}

export function drawKeyspace(draws: Draws, seed: number) {
  const keyspace: Keyspace = {
    name: keyspaceName(draws, seed),
    strategy: draws.pick(['SimpleStrategy', 'NetworkTopologyStrategy'] as const),
    replicas: draws.pick([1, 2, 2, 3, 3, 3, 3]),
    types: [],
    tables: [],
    era: draws.serial(),
  };
  const options = `${replicationOf(keyspace, keyspace.replicas)} AND durable_writes = ${!draws.oneIn(6)}`;
  const shapes = ['plain', 'plain', draws.weighted({ plain: 1, counters: 3, compact: 2 })] as const;
  const statements = [
    `CREATE KEYSPACE ${quoteIdentifier(keyspace.name)} WITH ${options}`,
    ...draws.several(1, 2, () => createType(draws, keyspace)),
    ...shapes.map((shape) => createTable(draws, keyspace, shape)),
    ...(draws.oneIn(3) ? [] : createView(draws, keyspace, keyspace.tables[0]!)),
    ...(draws.oneIn(3) ? [] : createIndex(draws, keyspace, draws.pick(keyspace.tables))),
  ];
  return { keyspace, statements };
}

function createType(draws: Draws, keyspace: Keyspace) {
  const name = typeName(draws);
  const fields: Field[] = draws.several(1, 3, () => ({
    name: columnName(draws),
    type: drawType(draws, keyspace.types, { depth: 1 }),
  }));
  const inner = keyspace.types.at(-1);
  if (inner)
    fields.push({ name: 'inner', type: { form: 'user', name: inner.name, isFrozen: true } });
  keyspace.types.push({ name, fields });
  return `CREATE TYPE ${nameIn(keyspace, name)} (${fields.map(definitionOf).join(', ')})`;
}

export function drawColumn(draws: Draws, { types }: Keyspace, table: Table): Column {
  const name = columnName(draws);
  const isCompact = table.shape === 'compact';
  const isStatic = !isCompact && table.clusteringKey.length > 0 && draws.oneIn(4);
  if (table.shape === 'counters') return { name, isStatic, type: { form: 'counter' } };
  return { name, isStatic, type: drawType(draws, types, { depth: 2, mayThaw: !isCompact }) };
}

export function createTable(draws: Draws, keyspace: Keyspace, shape: Table['shape']) {
  const keyColumn = (): KeyColumn => {
    const type = drawType(draws, [], { depth: draws.oneIn(3) ? 1 : 0, isOrdered: true });
    const values = draws.several(4, 4, () => drawValue(draws, [], type));
    return { name: columnName(draws), type, values };
  };
  // It spreads the rows over the ring, whatever the other columns are.
  const id: KeyColumn = {
    name: 'id',
    type: { form: 'native', name: 'int' },
    values: draws.several(8, 8, () => String(draws.below(1_000_000))),
  };
  const options = drawOptions(draws, keyspace.replicas, keyspace.tables.length > 0);
  if (shape !== 'counters' && draws.oneIn(5)) options.set('default_time_to_live', '864000');
  const table: Table = {
    name: tableName(draws),
    shape,
    partitionKey: [id, ...draws.several(0, 1, keyColumn)],
    clusteringKey: draws.several(0, 2, () => ({ ...keyColumn(), isDescending: draws.oneIn(2) })),
    columns: shape === 'plain' ? [{ name: TAG, type: TEXT }] : [],
    dropped: [],
    indexes: [],
    purgesAtOnce: options.get('gc_grace_seconds') === '0',
    lineage: draws.serial(),
  };
  const most = { plain: 6, counters: 3, compact: table.clusteringKey.length > 0 ? 1 : 3 }[shape];
  table.columns.push(
    ...draws.several(Math.ceil(most / 2), most, () => drawColumn(draws, keyspace, table)),
  );
  keyspace.tables.push(table);

  const clustering = namesOf(table.clusteringKey);
  const order = table.clusteringKey.map(
    ({ isDescending }, at) => `${clustering[at]} ${isDescending ? 'DESC' : 'ASC'}`,
  );
  const properties = [
    ...(shape === 'compact' ? ['COMPACT STORAGE'] : []),
    ...(order.length > 0 ? [`CLUSTERING ORDER BY (${order.join(', ')})`] : []),
    ...formatOptions(options),
  ];
  const mask = (column: Column) =>
    draws.isFive && column.name !== TAG && column.type.form === 'native' && draws.oneIn(10)
      ? ' MASKED WITH DEFAULT'
      : '';
  const members = [
    ...keyOf(table).map(definitionOf),
    ...table.columns.map((column) => definitionOf(column) + mask(column)),
    `PRIMARY KEY (${[`(${namesOf(table.partitionKey).join(', ')})`, ...clustering].join(', ')})`,
  ];
  const tail = properties.length > 0 ? ` WITH ${properties.join(' AND ')}` : '';
  return `CREATE TABLE ${nameIn(keyspace, table.name)} (${members.join(', ')})${tail}`;
}

/** Gives no statement if the table cannot have one more. */
export function createView(draws: Draws, keyspace: Keyspace, table: Table) {
  if (table.shape !== 'plain' || table.view || table.purgesAtOnce) return [];
  table.view = tableName(draws);
  const baseKey = namesOf(keyOf(table));
  const [first, ...rest] = baseKey;
  const second = keyOf(table)[1];
  const key = draws.pick([
    [TAG, ...baseKey],
    [first, TAG, ...rest],
    // With a descending column as a view's partition key, Cassandra refuses later schema changes.
    ...(second && !second.isDescending ? [[...rest, first]] : []),
  ]);
  const regular = table.columns.filter(({ isStatic }) => !isStatic);
  const selected = key.includes(TAG) ? draws.some(regular) : regular;
  const isOther = ({ name }: Column) => !key.includes(name);
  const takesAll = regular.length === table.columns.length && draws.oneIn(2);
  const columns = takesAll ? '*' : [...key, ...namesOf(selected.filter(isOther))].join(', ');
  const where = key.map((name) => `${name} IS NOT NULL`).join(' AND ');
  return [
    `CREATE MATERIALIZED VIEW ${nameIn(keyspace, table.view)} AS SELECT ${columns} FROM ${nameIn(keyspace, table.name)} WHERE ${where} PRIMARY KEY (${key.join(', ')})`,
  ];
}

/** Gives no statement if the table cannot have one more. */
export function createIndex(draws: Draws, keyspace: Keyspace, table: Table) {
  const isFree = ({ name }: Column) => !table.indexes.some(({ column }) => column === name);
  const isIndexable = ({ name, type }: Column) =>
    name === TAG || (type.form === 'set' && !type.isFrozen);
  const column = table.columns.filter(isFree).find(isIndexable)?.name;
  if (table.shape !== 'plain' || column === undefined) return [];
  const name = tableName(draws);
  table.indexes.push({ name, column });
  const target = `INDEX ${quoteIdentifier(name)} ON ${nameIn(keyspace, table.name)} (${quoteIdentifier(column)})`;
  const sai = `CREATE ${target} USING 'sai'`;
  const others = [
    `CREATE CUSTOM ${target} USING 'org.apache.cassandra.index.sasi.SASIIndex'`,
    ...(draws.isFive ? [sai, `${sai} WITH OPTIONS = {'case_sensitive': 'false'}`] : []),
  ];
  return [draws.pick([`CREATE ${target}`, `CREATE ${target}`, ...(column === TAG ? others : [])])];
}
