import {
  columnsOfKind,
  derivedFrom,
  inStandardOrder,
  type Index,
  type Keyspace,
  type ReplicationFactor,
  type Table,
} from '../model/schema.ts';
import { quoteName, quoteText } from '../quoting.ts';
import type { Release } from '../release.ts';
import type { ClusterState } from '../state.ts';
import { isInternal, type Field } from '../table-shape.ts';
import { hasCdc } from './catalog.ts';
import { describeRoles } from './describe-roles.ts';
import { describedTarget } from './index-target.ts';
import { TEXT_OPTIONS } from './table-options.ts';

export type Description = {
  keyspace_name: string | null;
  type: string;
  name: string;
  create_statement: string;
};

interface Detail {
  internals: boolean;
  passwords?: boolean;
}

/** The rows of `DESCRIBE SCHEMA`, in an order in which they can be run. */
export function describeSchema(state: ClusterState, detail: Detail): Description[] {
  const { release } = state;
  return [
    ...[...state.keyspaces.values()]
      .filter((keyspace) => !isInternal(keyspace))
      .flatMap((keyspace) => describeKeyspace(keyspace, release, detail)),
    ...(release.has('2025.1') && detail.internals ? describeRoles(state, detail.passwords) : []),
  ];
}

export function describeKeyspace(
  keyspace: Keyspace,
  release: Release,
  detail: Detail,
): Description[] {
  const row = (type: string, name: string, statement: string): Description => ({
    keyspace_name: quoteName(keyspace.name),
    type,
    name: quoteName(name),
    create_statement: statement,
  });
  const tableRow = (table: Table): Description =>
    row(table.view ? 'view' : 'table', table.name, tableStatement(table, detail, release));
  const indexRow = (index: Index): Description =>
    row(
      'index',
      release.has('2026.2') ? index.name : `${index.name}_index`,
      indexStatement(index, release, detail),
    );
  const isListed = (table: Table): boolean =>
    table.kind === 'table' ||
    (table.kind === 'cdc' && !isActiveLog(table)) ||
    (table.kind === 'paxos' && !release.has('2025.4.5'));

  return [
    row('keyspace', keyspace.name, keyspaceStatement(keyspace, release)),
    ...[...keyspace.types].map(([name, fields]) =>
      row('type', name, `CREATE TYPE ${qualified(keyspace, name)} (\n${fieldLines(fields)}\n);`),
    ),
    ...keyspace.routines
      .toSorted((a, b) => b.kind.localeCompare(a.kind))
      .map(({ kind, name, definition }) =>
        row(
          kind,
          name,
          `CREATE ${kind.toUpperCase()} ${qualified(keyspace, name)}${withDollarBody(definition)};`,
        ),
      ),
    ...[...keyspace.tables.values()]
      .filter(isListed)
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((table) => [
        tableRow(table),
        ...[...keyspace.indexes.values()].filter(({ base }) => base === table).map(indexRow),
        ...derivedFrom(table)
          .filter((each) => each.kind === 'view' || (isActiveLog(each) && release.has('6.0')))
          .sort((a, b) => b.kind.localeCompare(a.kind))
          .map(tableRow),
      ]),
  ];
}

/** Once CDC is off, its log is described like any table. */
function isActiveLog({ kind, base }: Table): boolean {
  return kind === 'cdc' && base !== undefined && hasCdc(base);
}

/** Even if the body has `$$` in it. */
function withDollarBody(definition: string): string {
  return definition.replace(
    /\bAS\s+'((?:[^']|'')*)'$/i,
    (_, body: string) => `AS $$${body.replaceAll("''", "'")}$$`,
  );
}

export function strategyClass({ replication }: Keyspace): string {
  return `org.apache.cassandra.locator.${replication.strategy}`;
}

function keyspaceStatement(keyspace: Keyspace, release: Release): string {
  const { name, replication, durableWrites, initialTablets, storage } = keyspace;
  const factors = mapText({ class: strategyClass(keyspace), ...replication.factors });
  const tablets = initialTablets
    ? `{'initial': ${initialTablets}}`
    : `{'enabled': ${initialTablets === 0}}`;
  return (
    `CREATE KEYSPACE ${quoteName(name)} WITH replication = ${factors}` +
    (storage ? ` AND storage = ${mapText(storage)}` : '') +
    ` AND durable_writes = ${durableWrites}` +
    (release.has(initialTablets === 0 ? '2025.1' : '6.0') ? ` AND tablets = ${tablets};` : ';')
  );
}

export function tableStatement(table: Table, { internals }: Detail, release?: Release): string {
  const name = qualified(table.keyspace, table.name);
  if (isActiveLog(table)) return `ALTER TABLE ${name} ${withClause(table, false)};`;
  if (table.view && table.base) {
    const names = inStandardOrder(table.columns).map((column) => quoteName(column.name));
    const showsStar = table.view.allColumns && release?.has('2025.2') !== false;
    return [
      `CREATE MATERIALIZED VIEW ${name} AS`,
      `SELECT ${showsStar ? '*' : names.join(', ')}`,
      `FROM ${qualified(table.keyspace, table.base.name)}`,
      `WHERE ${table.view.where}`,
      primaryKey(table),
      `${withClause(table, internals, release)};`,
    ].join('\n    ');
  }

  const dropped = internals ? table.droppedColumns : [];
  const current = (field: Field): Field | undefined =>
    table.columns.find((column) => column.name === field.name);
  const columns = [...inStandardOrder(table.columns), ...dropped.filter((old) => !current(old))];
  return [
    `CREATE TABLE ${name} (\n${fieldLines(columns)},\n    ${primaryKey(table)}\n) ${withClause(table, internals, release)};`,
    ...dropped.flatMap((old) => {
      const added = current(old);
      return [
        `ALTER TABLE ${name} DROP ${quoteName(old.name)} USING TIMESTAMP ${old.droppedAt};`,
        ...(added ? [`ALTER TABLE ${name} ADD ${fieldText(added)};`] : []),
      ];
    }),
  ].join('\n');
}

function indexStatement(index: Index, release: Release, { internals }: Detail): string {
  const { name, base, custom, view } = index;
  const subject = `INDEX ${quoteName(name)} ON ${qualified(base.keyspace, base.name)}(${describedTarget(index, release)})`;
  if (custom) {
    const showsOptions = release.has('2026.2') && Object.keys(custom.options).length > 0;
    const options = showsOptions ? ` WITH OPTIONS = ${mapText(custom.options)}` : '';
    return `CREATE CUSTOM ${subject} USING ${quoteText(custom.className)}${options};`;
  }
  return `CREATE ${subject}${view && release.has('2026.1') ? ` ${withClause(view, internals)}` : ''};`;
}

function primaryKey({ columns }: Table): string {
  const names = (kind: 'partition_key' | 'clustering'): string[] =>
    columnsOfKind(columns, kind).map(({ name }) => quoteName(name));
  const partition = names('partition_key');
  const first = partition.length > 1 ? `(${partition.join(', ')})` : partition.join('');
  return `PRIMARY KEY (${[first, ...names('clustering')].join(', ')})`;
}

function withClause(table: Table, withId: boolean, release?: Release): string {
  const order = columnsOfKind(table.columns, 'clustering').map(
    ({ name, descending }) => `${quoteName(name)} ${descending ? 'DESC' : 'ASC'}`,
  );
  const showsOrder = order.length > 0 && !isActiveLog(table) && table.kind !== 'index';
  const options = Object.entries({
    ...table.options,
    ...describedCompaction(table, release),
    tombstone_gc: table.tombstoneGc.value,
  });
  return `WITH ${[
    ...(withId ? [`ID = ${table.id}`] : []),
    ...(showsOrder ? [`CLUSTERING ORDER BY (${order.join(', ')})`] : []),
    ...options.map(([name, value]) => `${name} = ${optionText(name, value)}`),
  ].join('\n    AND ')}`;
}

/** While its options turn compaction off, some releases print the strategy that stands in. */
function describedCompaction({ options }: Table, release?: Release): Table['options'] {
  const { compaction } = options;
  const isAffected = [
    ['5.4', '2025.1.15'],
    ['2025.2', '2025.4.10'],
    ['2026.1', '2026.1.4'],
  ].some(([first = '', fixed = '']) => release?.between(first, fixed));
  return isAffected && typeof compaction === 'object' && compaction.enabled === 'false'
    ? { compaction: { ...compaction, class: 'NullCompactionStrategy' } }
    : {};
}

function optionText(name: string, value: Table['options'][string]): string {
  if (typeof value === 'object') return mapText(value);
  return TEXT_OPTIONS.includes(name) ? quoteText(value) : value;
}

function mapText(map: Record<string, ReplicationFactor>): string {
  const entries = Object.entries(map).map(([key, value]) => {
    const text = Array.isArray(value) ? `[${value.map(quoteText).join(', ')}]` : quoteText(value);
    return `${quoteText(key)}: ${text}`;
  });
  return `{${entries.join(', ')}}`;
}

function fieldText({ name, type, kind }: Field & { kind?: string }): string {
  return `${quoteName(name)} ${type}${kind === 'static' ? ' static' : ''}`;
}

function fieldLines(fields: Field[]): string {
  return fields.map((field) => `    ${fieldText(field)}`).join(',\n');
}

function qualified(keyspace: Keyspace, name: string): string {
  return `${quoteName(keyspace.name)}.${quoteName(name)}`;
}
