import { v1 as timeUuid } from 'uuid';
import { inStandardOrder, isView, keyValueColumns, type Table } from '../model/schema.ts';
import type { Field } from '../table-shape.ts';
import { tokenOf } from '../token.ts';
import { columnNamed } from './column-definitions.ts';
import { readRows } from './coordinator.ts';
import { invalid } from './errors.ts';
import {
  authorize,
  fieldsOf,
  qualifiedName,
  resourceOf,
  tableNamed,
  type Execution,
  type Parsing,
  type Row,
  type Session,
  type Statement,
} from './statement.ts';
import { SYSTEM_TABLES } from './system-tables.ts';
import { readChoices, readTerm } from './terms.ts';
import type { Value } from './values.ts';

interface Source {
  columns: Field[];
  /** The partition key. */
  key: string;
  /** Whether a condition on the column works without `ALLOW FILTERING`. */
  isSearchable: (column: string) => boolean;
  /** May return more than the rows with these keys. */
  read: (keys: Value[] | undefined, consistency: number) => Row[];
}

interface Condition {
  column?: string;
  choices?: (execution: Execution) => Value[];
  test: (execution: Execution) => (row: Row) => boolean;
}

/** A column, or a function of one. */
interface Selector {
  call?: string;
  column?: string;
  alias?: string;
}

const WRITE_TIME = '[writetime]';
const READABLE_BY_ALL = /^(system\.(local|peers)|system_schema\.\w+)$/;
const COMPARISONS: Record<string, (a: bigint, b: bigint) => boolean> = {
  '=': (a, b) => a === b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

export function select(parsing: Parsing): Statement {
  const { cursor, session } = parsing;
  const selectors = cursor.accept('*') ? undefined : cursor.list(() => readSelector(parsing));
  cursor.expect('from');
  const name = qualifiedName(parsing);
  const table = tableNamed(session, name);
  const source = systemSource(session, table) ?? storedSource(session, table);
  const outputs = (selectors ?? source.columns.map(({ name: column }) => ({ column }))).map(
    (selector) => outputOf(source, selector),
  );
  const conditions = cursor.accept('where')
    ? cursor.list(() => readCondition(parsing, source), 'and')
    : [];
  const limit = cursor.accept('limit') && readTerm(parsing, { name: '[limit]', type: 'int' });
  const filters = conditions.some(({ column }) => column && !source.isSearchable(column));
  if (!cursor.accept('allow filtering') && filters) {
    throw invalid(
      'Cannot execute this query as it might involve data filtering and thus may have unpredictable performance. If you want to execute this query despite the performance unpredictability, use ALLOW FILTERING',
    );
  }
  cursor.accept('bypass cache');
  if (cursor.accept('using timeout')) cursor.skipTo(';');

  return {
    table: name,
    columns: outputs,
    run(execution) {
      if (!READABLE_BY_ALL.test(`${name.keyspace}.${name.name}`)) {
        authorize(session, 'SELECT', resourceOf(table.base ?? table));
      }
      const keys = conditions.find(({ column }) => column === source.key)?.choices?.(execution);
      const tests = conditions.map(({ test }) => test(execution));
      const found = source
        .read(keys, execution.consistency)
        .filter((row) => tests.every((test) => test(row)));
      const counts = selectors?.some(({ call }) => call === 'count');
      const rows = (counts ? [{ ...found[0], '[count]': found.length }] : found)
        .slice(0, limit ? Number(limit(execution)) : undefined)
        .map((row) => Object.fromEntries(outputs.map((output) => [output.name, output.of(row)])));
      return { kind: 'rows', columns: outputs, rows };
    },
  };
}

function readSelector({ cursor }: Parsing): Selector {
  const call = ['count', 'now', 'token', 'writetime'].find((word) => cursor.accept(`${word} (`));
  if (call === 'count') cursor.take();
  const column = call === 'count' || call === 'now' ? undefined : cursor.name();
  if (call) cursor.expect(')');
  return { call, column, alias: cursor.accept('as') ? cursor.name() : undefined };
}

function outputOf(
  source: Source,
  { call, column = '', alias }: Selector,
): Field & { of: (row: Row) => Value | undefined } {
  const output = (name: string, type: string, of: (row: Row) => Value | undefined) => ({
    name: alias ?? name,
    type,
    of,
  });
  if (call === 'count') return output('count', 'bigint', (row) => row['[count]']);
  if (call === 'now') return output('system.now()', 'timeuuid', () => timeUuid());
  const { type } = columnNamed(source.columns, column);
  if (call === 'token') {
    return output(`system.token(${column})`, 'bigint', (row) => tokenOf(row[column] as string));
  }
  if (call) return output(`writetime(${column})`, 'bigint', (row) => row[WRITE_TIME]);
  return output(column, type, (row) => row[column]);
}

function readCondition(parsing: Parsing, source: Source): Condition {
  const { cursor } = parsing;
  if (cursor.accept('token (')) {
    if (cursor.name() !== source.key) throw invalid('token() takes the partition key');
    cursor.expect(')');
    const [, compare] = Object.entries(COMPARISONS).find(([sign]) => cursor.accept(sign)) ?? [];
    if (!compare) throw cursor.unexpected();
    const bound = readTerm(parsing, { name: 'partition key token', type: 'bigint' });
    return {
      test: (execution) => (row) =>
        compare(tokenOf(row[source.key] as string), bound(execution) as bigint),
    };
  }
  const column = columnNamed(source.columns, cursor.name());
  const choices = readChoices(parsing, column);
  function test(execution: Execution): (row: Row) => boolean {
    const allowed = new Set<Value | undefined>(choices(execution));
    return (row) => allowed.has(row[column.name]);
  }
  return { column: column.name, choices, test };
}

function systemSource(session: Session, { keyspace, name }: Table): Source | undefined {
  const table = SYSTEM_TABLES[`${keyspace.name}.${name}`];
  if (!table) return undefined;
  const columns = fieldsOf(table.columns);
  const key = columns[0]?.name ?? '';
  return { columns, key, isSearchable: () => true, read: () => table.rows(session) };
}

/** A view is worked out from its base table at each read. Tables of other shapes are empty. */
function storedSource(session: Session, table: Table): Source {
  const base = (isView(table) && table.base) || table;
  const [stored, columns] = [keyValueColumns(base), inStandardOrder(table.columns)];
  const indexes = [...table.keyspace.indexes.values()].filter((index) => index.base === table);
  return {
    columns,
    key: columns[0]?.name ?? '',
    isSearchable: (name) =>
      /partition_key|clustering/.test(columnNamed(columns, name).kind) ||
      indexes.some(({ column }) => column === name),
    read(keys, consistency) {
      const baseKeys = stored && base === table ? keys?.map(String) : undefined;
      const rows = readRows(session, base, baseKeys, consistency);
      if (!stored) return [];
      return rows.map(({ key, value, timestamp }) => ({
        [stored.key.name]: key,
        [stored.value.name]: value,
        [WRITE_TIME]: timestamp,
      }));
    },
  };
}
