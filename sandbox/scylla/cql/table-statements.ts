import { data, grant } from '../model/roles.ts';
import {
  copiesOf,
  derivedFrom,
  isColocated,
  isView,
  type Column,
  type Keyspace,
  type Table,
} from '../model/schema.ts';
import { addCdcLog, addTable, dropTable, hasCdc, type TableDefinition } from '../schema/catalog.ts';
import { DEFAULT_OPTIONS } from '../schema/table-options.ts';
import type { ClusterState } from '../state.ts';
import { snapshotBeforeLoss } from '../storage/snapshots.ts';
import { fullName, isInternal, type TextMap } from '../table-shape.ts';
import {
  checkFields,
  columnNamed,
  keyed,
  readColumn,
  readKey,
  type KeyNames,
} from './column-definitions.ts';
import type { Cursor } from './cursor.ts';
import { alreadyExists, configError, invalid, unauthorized } from './errors.ts';
import { readProperties, tableProperties, withOrder, type Properties } from './properties.ts';
import {
  authorize,
  checkName,
  keyspaceNamed,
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

export const tableStatements: Record<string, Parser> = {
  'create table'(parsing) {
    const { cursor, session } = parsing;
    const { state, role } = session;
    const optional = cursor.accept('if not exists');
    const { keyspace: keyspaceName, name } = qualifiedName(parsing);
    const [columns, properties] = [readColumns(cursor), readProperties(cursor)];
    return schemaStatement(session, () => {
      const keyspace = keyspaceNamed(session, keyspaceName);
      authorize(session, 'CREATE', [keyspaceName]);
      if (optional && keyspace.tables.has(name)) return undefined;
      checkFields(keyspace, columns);
      const table = createTable(state, keyspace, {
        name,
        columns: withOrder(columns, properties),
        ...tableProperties(properties, keyspace, state.release),
      });
      if (role) grant(role, data(resourceOf(table)));
      return tableChange('CREATED', table);
    });
  },

  'alter table'(parsing) {
    const { session } = parsing;
    const [name, alter] = [qualifiedName(parsing), readAlteration(parsing)];
    return schemaStatement(session, () => {
      const table = tableNamed(session, name);
      authorize(session, 'ALTER', resourceOf(table));
      if (isView(table)) throw invalid('Cannot use ALTER TABLE on Materialized View');
      alter(table);
      return tableChange('UPDATED', table);
    });
  },

  'drop table': (parsing) =>
    dropStatement(parsing, (name) => {
      const table = tableNamed(parsing.session, name);
      authorize(parsing.session, 'DROP', resourceOf(table));
      checkDroppable(table);
      return table;
    }),
};

/** For a table or a view. `droppable` finds it, or throws the refusal. */
export function dropStatement(
  parsing: Parsing,
  droppable: (name: QualifiedName) => Table,
): Statement {
  const { cursor, session } = parsing;
  const [optional, name] = [cursor.accept('if exists'), qualifiedName(parsing)];
  return schemaStatement(session, () => {
    if (optional && !session.state.findTable(name.keyspace, name.name)) return undefined;
    const table = droppable(name);
    snapshotBeforeLoss(session.state, table, `pre-drop-${Date.now()}`);
    dropTable(session.state, table);
    return tableChange('DROPPED', table);
  });
}

/** Also for views and the views of indexes. */
export function createTable(
  state: ClusterState,
  keyspace: Keyspace,
  definition: TableDefinition,
): Table {
  const { name, id } = definition;
  checkName('table', name);
  if (keyspace.tables.has(name)) throw alreadyExists(keyspace.name, name);
  const twin = id === undefined ? undefined : state.tables.find((table) => table.id === id);
  if (twin) throw invalid(`Table with ID ${id} already exists: ${fullName(twin)}`);
  for (const [dc, factor] of Object.entries(keyspace.replication.factors)) {
    const owners = state.tokenOwners.filter((node) => node.dc === dc);
    if (keyspace.initialTablets === undefined || copiesOf(factor) <= owners.length) continue;
    throw configError(
      `Datacenter ${dc} doesn't have enough token-owning nodes for replication_factor=${copiesOf(factor)}`,
    );
  }
  return addTable(state, keyspace, definition);
}

export function alterOptions(session: Session, table: Table, properties: Properties): void {
  const { state, byOperator } = session;
  const { id, options, tombstoneGc } = tableProperties(properties, table.keyspace, state.release);
  if (id !== undefined) throw configError('Cannot alter table id.');
  if (table.kind === 'cdc' && tombstoneGc?.mode === 'repair' && state.release.has('2025.4')) {
    throw invalid("The 'repair' mode for tombstone_gc is not allowed on CDC log tables.");
  }
  if (isView(table) && isColocated(table)) refuseRepairMode(tombstoneGc);
  const log = table.keyspace.tables.get(`${table.name}_scylla_cdc_log`);
  if (log && log.kind !== 'cdc' && hasCdc({ ...table, options })) {
    throw invalid(
      `Cannot create CDC log table for table ${fullName(table)}: ${log.name} already exists`,
    );
  }
  Object.assign(table.options, options);
  if (tombstoneGc) table.tombstoneGc.set(tombstoneGc, { byOperator });
  // The log is made anew, and forgets what was set on it.
  if (log && hasCdc(table) && !state.release.has('2026.1')) log.options = { ...DEFAULT_OPTIONS };
  addCdcLog(state, table);
}

export function refuseRepairMode(tombstoneGc: TextMap | undefined): void {
  if (tombstoneGc?.mode !== 'repair') return;
  throw invalid(
    "The 'repair' mode for tombstone_gc is not allowed on co-located materialized view tables.",
  );
}

function readColumns(cursor: Cursor): Column[] {
  const columns: Column[] = [];
  const keys: KeyNames[] = [];
  cursor.enclosed('()', () => {
    if (cursor.accept('primary key')) return void keys.push(readKey(cursor));
    if (cursor.sees(')')) return;
    const column = readColumn(cursor);
    columns.push(column);
    if (cursor.accept('primary key')) keys.push({ partition: [column.name], clustering: [] });
  });
  const [key, ...more] = keys;
  if (!key || more.length > 0) throw invalid('Exactly one PRIMARY KEY is required');
  return keyed(columns, key);
}

function readAlteration({ cursor, session }: Parsing): (table: Table) => void {
  const oneOrMore = <Item>(read: () => Item): Item[] =>
    cursor.sees('(') ? cursor.enclosed('()', read) : [read()];
  if (cursor.accept('add')) {
    const columns = oneOrMore(() => readColumn(cursor));
    return (table) => columns.forEach((column) => addColumn(table, column));
  }
  if (cursor.accept('drop')) {
    const names = oneOrMore(() => cursor.name());
    const at = cursor.accept('using timestamp') ? cursor.integer() : undefined;
    return (table) =>
      names.forEach((name) => dropColumn(table, name, at ?? BigInt(session.state.timestamp())));
  }
  if (!cursor.sees('with')) throw cursor.unexpected();
  const properties = readProperties(cursor);
  return (table) => alterOptions(session, table, properties);
}

function addColumn(table: Table, column: Column): void {
  if (table.columns.some(({ name }) => name === column.name)) {
    throw invalid(
      `Invalid column name ${column.name} because it conflicts with an existing column`,
    );
  }
  checkFields(table.keyspace, [column]);
  const wholeViews = derivedFrom(table).filter(({ view }) => view?.allColumns);
  for (const each of [table, ...wholeViews]) each.columns = [...each.columns, column];
}

function dropColumn(table: Table, name: string, droppedAt: bigint): void {
  const column = columnNamed(table.columns, name);
  if (column.kind === 'partition_key' || column.kind === 'clustering') {
    throw invalid(`Cannot drop PRIMARY KEY part ${name}`);
  }
  const user = derivedFrom(table).find(
    (each) => isView(each) && each.columns.some((used) => used.name === name),
  );
  if (user) throw invalid(`Cannot drop column ${name}: the view or index ${user.name} needs it`);
  table.columns = table.columns.filter((each) => each !== column);
  const earlier = table.droppedColumns.filter((each) => each.name !== name);
  table.droppedColumns = [...earlier, { ...column, droppedAt }];
}

function checkDroppable(table: Table): void {
  if (isInternal(table.keyspace)) throw unauthorized(`Cannot DROP <table ${fullName(table)}>`);
  if (isView(table)) throw invalid('Cannot use DROP TABLE on Materialized View');
  if (table.kind === 'cdc' && table.base && hasCdc(table.base)) {
    throw invalid(`Cannot drop the CDC log ${fullName(table)} while CDC is enabled`);
  }
  const views = derivedFrom(table).filter(({ kind }) => kind === 'view');
  if (views.length === 0) return;
  const names = views.map(fullName).join(', ');
  throw invalid(`Cannot drop table when materialized views still depend on it (${names})`);
}
