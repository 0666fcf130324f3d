import { randomUUID } from 'node:crypto';
import { isView, primaryKeyOf, type Column, type Index, type Table } from '../model/schema.ts';
import {
  addCdcLog,
  dropTable,
  viewKey,
  wouldBeColocated,
  type TableDefinition,
} from '../schema/catalog.ts';
import { collectionOf, storedTarget } from '../schema/index-target.ts';
import type { ClusterState } from '../state.ts';
import type { TextMap } from '../table-shape.ts';
import { columnNamed, keyed, readKey, type KeyNames } from './column-definitions.ts';
import type { Cursor } from './cursor.ts';
import { invalid } from './errors.ts';
import { mapProperty, readProperties, tableProperties, withOrder } from './properties.ts';
import { checkViewKeyspace } from './rack-rules.ts';
import {
  authorize,
  checkName,
  qualifiedName,
  resourceOf,
  schemaStatement,
  tableChange,
  tableNamed,
  type Parser,
  type Parsing,
  type QualifiedName,
  type Session,
  type Statement,
} from './statement.ts';
import { alterOptions, createTable, dropStatement, refuseRepairMode } from './table-statements.ts';

export const viewStatements: Record<string, Parser> = {
  'create materialized view'(parsing) {
    const { cursor, session } = parsing;
    const [optional, name] = [cursor.accept('if not exists'), qualifiedName(parsing)];
    cursor.expect('as select');
    const selected = cursor.accept('*') ? undefined : cursor.list(() => cursor.name());
    cursor.expect('from');
    const baseName = qualifiedName({
      ...parsing,
      session: { ...session, keyspace: name.keyspace },
    });
    cursor.expect('where');
    const where = cursor.capture(() => cursor.skipTo('primary key'));
    cursor.expect('primary key');
    const [key, properties] = [readKey(cursor), readProperties(cursor)];
    return schemaStatement(session, () => {
      if (baseName.keyspace !== name.keyspace) {
        throw invalid('Cannot create a materialized view on a table in a separate keyspace');
      }
      const base = alterableBase(session, baseName);
      checkViewKeyspace(session.state, base.keyspace);
      const view: TableDefinition = {
        name: name.name,
        kind: 'view',
        base,
        columns: withOrder(viewColumns(base, selected, key), properties),
        view: { allColumns: !selected, where, built: false },
        ...tableProperties(properties, base.keyspace, session.state.release),
      };
      if (wouldBeColocated(session.state, base.keyspace, view)) refuseRepairMode(view.tombstoneGc);
      // The statement is checked in full even if the view exists.
      if (optional && base.keyspace.tables.has(name.name)) return undefined;
      return tableChange('CREATED', createTable(session.state, base.keyspace, view));
    });
  },

  'alter materialized view'(parsing) {
    const { cursor, session } = parsing;
    const [name, properties] = [qualifiedName(parsing), readProperties(cursor)];
    return schemaStatement(session, () => {
      const view = alterableView(session, name, 'ALTER');
      alterOptions(session, view, properties);
      return tableChange('UPDATED', view);
    });
  },

  'drop materialized view': (parsing) =>
    dropStatement(parsing, (name) => {
      const view = alterableView(parsing.session, name, 'DROP');
      if (view.kind === 'index') throw invalid('Cannot use DROP MATERIALIZED VIEW on Index');
      return view;
    }),

  'create index': createIndex,
  'create custom index': createIndex,

  'drop index'(parsing) {
    const { cursor, session } = parsing;
    const [optional, { keyspace, name }] = [cursor.accept('if exists'), qualifiedName(parsing)];
    return schemaStatement(session, () => {
      const index = session.state.keyspaces.get(keyspace)?.indexes.get(name);
      if (!index && optional) return undefined;
      if (!index) {
        throw invalid(
          `Index '${name}' could not be found in any of the tables of keyspace '${keyspace}'`,
        );
      }
      authorize(session, 'ALTER', resourceOf(index.base));
      index.base.keyspace.indexes.delete(name);
      if (index.view) dropTable(session.state, index.view);
      return tableChange('UPDATED', index.base);
    });
  },
};

function alterableBase(session: Session, name: QualifiedName): Table {
  const base = tableNamed(session, name);
  authorize(session, 'ALTER', resourceOf(base));
  if (base.kind !== 'table') throw invalid(`Views and indexes cannot be created on ${base.name}`);
  return base;
}

function alterableView(session: Session, name: QualifiedName, verb: string): Table {
  const view = tableNamed(session, name);
  if (!view.base || !isView(view)) throw invalid(`Cannot use ${verb} MATERIALIZED VIEW on Table`);
  authorize(session, 'ALTER', resourceOf(view.base));
  return view;
}

function viewColumns(base: Table, selected: string[] | undefined, key: KeyNames): Column[] {
  const inKey = [...key.partition, ...key.clustering];
  const missing = primaryKeyOf(base.columns).find(({ name }) => !inKey.includes(name));
  if (missing) {
    throw invalid(`Cannot create a view without primary key columns from base (${missing.name})`);
  }
  const names = new Set([...inKey, ...(selected ?? base.columns.map(({ name }) => name))]);
  const columns = Array.from(names, (name) => columnNamed(base.columns, name));
  return keyed(columns, key);
}

function createIndex(parsing: Parsing): Statement {
  const { cursor, session } = parsing;
  const { state } = session;
  const optional = cursor.accept('if not exists');
  const givenName = cursor.sees('on') ? undefined : cursor.name();
  cursor.expect('on');
  const baseName = qualifiedName(parsing);
  const { column, partition, form } = readTarget(cursor);
  const className = cursor.accept('using') ? cursor.take('string') : undefined;
  const takesProperties = className !== undefined || state.release.has('2026.1');
  if (cursor.sees('with') && !takesProperties) throw cursor.unexpected();
  const properties = readProperties(cursor);

  return schemaStatement(session, () => {
    const base = alterableBase(session, baseName);
    const { keyspace } = base;
    const name = givenName ?? `${base.name}_${column}_idx`;
    checkName('index', name);
    const index: Index = { name, base, column, form, partition };
    checkTarget(index);
    if (className === undefined) checkViewKeyspace(state, keyspace);
    else checkCustomClass(state, index, className);
    const ofView =
      className === undefined ? tableProperties(properties, keyspace, state.release) : undefined;
    const twin = [...keyspace.indexes.values()].find(
      (other) =>
        other.name === name || (other.base === base && storedTarget(other) === storedTarget(index)),
    );
    if (twin && optional) return undefined;
    if (twin) throw invalid(`Index ${name} already exists as ${twin.name}`);

    const named = (names: string[]): Column[] =>
      names.map((each) => columnNamed(base.columns, each));
    const key = partition
      ? viewKey(base, named(partition), named([column]))
      : viewKey(base, named([column]));
    if (className === undefined) {
      index.view = createTable(state, keyspace, {
        name: `${name}_index`,
        kind: 'index',
        base,
        columns: key,
        view: { allColumns: false, where: `${column} IS NOT NULL`, built: false },
        ...ofView,
      });
    } else {
      const options = mapProperty('options', properties.values.options ?? {}) as TextMap;
      index.custom = { className, options, version: randomUUID() };
    }
    keyspace.indexes.set(name, index);
    addCdcLog(state, base);
    return tableChange('UPDATED', base);
  });
}

function checkTarget(index: Index): void {
  const { base, column, form } = index;
  if (!base.columns.some(({ name }) => name === column)) {
    throw invalid(`No column definition found for column ${column}`);
  }
  const allowed: Record<string, Index['form'][]> = {
    frozen: ['full'],
    map: [undefined, 'values', 'keys', 'entries'],
    set: [undefined, 'values'],
    list: [undefined, 'values'],
  };
  if ((allowed[collectionOf(index) ?? ''] ?? [undefined]).includes(form)) return;
  throw invalid(`Cannot create index on ${form ?? 'value'} of column ${column}`);
}

function checkCustomClass({ release }: ClusterState, { base }: Index, className: string): void {
  const since: Record<string, string> = { vector_index: '2025.4', fulltext_index: '2026.3' };
  const first = since[className.toLowerCase()];
  if (first === undefined || !release.has(first)) {
    throw invalid(`Non-supported custom class '${className}' provided`);
  }
  if (!base.tablets)
    throw invalid("Vector index requires the base table's keyspace to use tablets.");
}

/** `(column)`, `(keys(column))`, or for a local index `((partition key), column)`. */
function readTarget(cursor: Cursor): Pick<Index, 'column' | 'form' | 'partition'> {
  cursor.expect('(');
  const partition = cursor.sees('(') ? cursor.enclosed('()', () => cursor.name()) : undefined;
  if (partition) cursor.expect(',');
  const form = (['keys', 'values', 'entries', 'full'] as const).find((word) =>
    cursor.accept(`${word} (`),
  );
  const column = cursor.name();
  if (form) cursor.expect(')');
  cursor.expect(')');
  return { column, form, partition };
}
