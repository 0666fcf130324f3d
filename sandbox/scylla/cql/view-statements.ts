import { dropTable, viewKey } from '../schema/catalog.ts';
import {
  isView,
  primaryKeyOf,
  type Column,
  type Index,
  type Table,
  type TextMap,
} from '../schema/model.ts';
import { columnNamed, keyed, readKey, type KeyNames } from './column-definitions.ts';
import type { Cursor } from './cursor.ts';
import { invalid } from './errors.ts';
import { mapProperty, readProperties, tableProperties, withOrder } from './properties.ts';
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
import { alterOptions, createTable, dropStatement } from './table-statements.ts';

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
      if (optional && base.keyspace.tables.has(name.name)) return undefined;
      const view = createTable(session.state, base.keyspace, {
        name: name.name,
        kind: 'view',
        base,
        columns: withOrder(viewColumns(base, selected, key), properties),
        view: { allColumns: !selected, where, built: false },
        ...tableProperties(properties, base.keyspace, session.state.release),
      });
      return tableChange('CREATED', view);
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
  const { column, partition, target } = readTarget(cursor);
  const className = cursor.accept('using') ? cursor.take('string') : undefined;
  const takesProperties = className !== undefined || state.release.has('2026.1');
  if (cursor.sees('with') && !takesProperties) throw cursor.unexpected();
  const properties = readProperties(cursor);

  return schemaStatement(session, () => {
    const base = alterableBase(session, baseName);
    const { keyspace } = base;
    const name = givenName ?? `${base.name}_${column}_idx`;
    checkName('index', name);
    const twin = [...keyspace.indexes.values()].find(
      (other) => other.name === name || (other.base === base && other.target === target),
    );
    if (twin && optional) return undefined;
    if (twin) throw invalid(`Index ${name} already exists as ${twin.name}`);

    const named = (names: string[]): Column[] =>
      names.map((each) => columnNamed(base.columns, each));
    const key = partition
      ? viewKey(base, named(partition), named([column]))
      : viewKey(base, named([column]));
    const index: Index = { name, base, column, target };
    if (className === undefined) {
      index.view = createTable(state, keyspace, {
        name: `${name}_index`,
        kind: 'index',
        base,
        columns: key,
        view: { allColumns: false, where: `${column} IS NOT NULL`, built: false },
        ...tableProperties(properties, keyspace, state.release),
      });
    } else {
      const options = mapProperty('options', properties.values.options ?? {}) as TextMap;
      index.custom = { className, options };
    }
    keyspace.indexes.set(name, index);
    return tableChange('UPDATED', base);
  });
}

/** `(column)`, `(keys(column))`, or for a local index `((partition key), column)`. */
function readTarget(cursor: Cursor): { column: string; partition?: string[]; target: string } {
  let column = '';
  let partition: string[] | undefined;
  cursor.expect('(');
  const target = cursor.capture(() => {
    if (cursor.sees('(')) {
      partition = cursor.enclosed('()', () => cursor.name());
      cursor.expect(',');
    }
    const wrapped = ['keys', 'values', 'entries', 'full'].some((word) =>
      cursor.accept(`${word} (`),
    );
    column = cursor.name();
    if (wrapped) cursor.expect(')');
  });
  cursor.expect(')');
  return { column, partition, target };
}
