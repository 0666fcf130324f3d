import { v1 as timeUuid } from 'uuid';
import type { Row as StoredRow } from '../disk/rows.ts';
import {
  columnsOfKind,
  inStandardOrder,
  isView,
  keyValueColumns,
  primaryKeyOf,
  type Table,
} from '../model/schema.ts';
import type { Field } from '../table-shape.ts';
import {
  compareTokens,
  firstAtOrAfter,
  MAX_TOKEN,
  MIN_TOKEN,
  overlap,
  tokenOf,
  type TokenRange,
} from '../token.ts';
import { columnNamed } from './column-definitions.ts';
import { readRows, type Scan } from './coordinator.ts';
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
  key: string[]; /** Whether a condition on the column works without `ALLOW FILTERING`. */
  isSearchable: (column: string) => boolean;
  /** May return more than the rows whose columns have the chosen values. */
  read: (
    choicesOf: (column?: string) => Value[] | undefined,
    consistency: number,
    scan: Scan,
  ) => Row[];
}

interface Condition {
  column?: string;
  choices?: (execution: Execution) => Value[];
  /** For a condition on the token: the tokens that pass. */
  span?: (execution: Execution) => TokenRange;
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
const TOKEN = '[token]';
const SPANS: Record<string, (bound: bigint) => TokenRange> = {
  '=': (bound) => ({ start: bound - 1n, end: bound }),
  '<': (bound) => ({ start: MIN_TOKEN, end: bound - 1n }),
  '<=': (bound) => ({ start: MIN_TOKEN, end: bound }),
  '>': (bound) => ({ start: bound, end: MAX_TOKEN }),
  '>=': (bound) => ({ start: bound - 1n, end: MAX_TOKEN }),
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
      const choicesOf = (wanted?: string): Value[] | undefined =>
        conditions.find(({ column }) => column === wanted)?.choices?.(execution);
      const counts = selectors?.some(({ call }) => call === 'count');
      const most = limit ? Number(limit(execution)) : Infinity;
      const span = conditions
        .flatMap((condition) => condition.span?.(execution) ?? [])
        .reduce((a, b) => overlap(a, b) ?? { start: 0n, end: 0n }, {
          start: MIN_TOKEN,
          end: MAX_TOKEN,
        });
      const keepsAll = !counts && conditions.every((condition) => condition.span);
      const tests = conditions.map(({ test }) => test(execution));
      const found = source
        .read(choicesOf, execution.consistency, { ...span, limit: keepsAll ? most : Infinity })
        .filter((row) => tests.every((test) => test(row)));
      const rows = (counts ? [{ ...found[0], '[count]': found.length }] : found)
        .slice(0, most)
        .map((row) => Object.fromEntries(outputs.map((output) => [output.name, output.of(row)])));
      return { kind: 'rows', columns: outputs, rows };
    },
  };
}

function readSelector({ cursor }: Parsing): Selector {
  const call = ['count', 'now', 'token', 'writetime', 'ttl'].find((word) =>
    cursor.accept(`${word} (`),
  );
  if (call === 'count') cursor.take();
  const column = call === 'count' || call === 'now' ? undefined : cursor.name();
  while (call === 'token' && cursor.accept(',')) cursor.name();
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
    return output(`system.token(${column})`, 'bigint', (row) => tokenOfRow(source, row));
  }
  if (call && /^(list|set|map)</.test(type))
    throw invalid(`Cannot use selection function ${call} on collections`);
  // No simulated row expires.
  if (call === 'ttl') return output(`ttl(${column})`, 'int', () => null);
  if (call)
    return output(`writetime(${column})`, 'bigint', (row) =>
      row[column] === undefined ? null : row[WRITE_TIME],
    );
  return output(column, type, (row) => row[column]);
}

function readCondition(parsing: Parsing, source: Source): Condition {
  const { cursor } = parsing;
  if (cursor.accept('token (')) {
    if (cursor.list(() => cursor.name()).join() !== source.key.join())
      throw invalid('token() takes the partition key');
    cursor.expect(')');
    const [, spanOf] = Object.entries(SPANS).find(([sign]) => cursor.accept(sign)) ?? [];
    if (!spanOf) throw cursor.unexpected();
    const bound = readTerm(parsing, { name: 'partition key token', type: 'bigint' });
    const span = (execution: Execution): TokenRange => spanOf(bound(execution) as bigint);
    return {
      span,
      test(execution) {
        const { start, end } = span(execution);
        return (row) => tokenOfRow(source, row) > start && tokenOfRow(source, row) <= end;
      },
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
  const columns = fieldsOf(
    typeof table.columns === 'string' ? table.columns : table.columns(session.state),
  );
  const key = [columns[0]?.name ?? ''];
  return {
    columns,
    key,
    isSearchable: () => true,
    read: (choicesOf) => table.rows(session, choicesOf('table_name')),
  };
}

/** A view is worked out from its base table at each read. Tables of other shapes are empty. */
function storedSource(session: Session, table: Table): Source {
  const base = (isView(table) && table.base) || table;
  const [stored, columns] = [keyValueColumns(base), inStandardOrder(table.columns)];
  const key = columnsOfKind(columns, 'partition_key').map(({ name }) => name);
  const indexes = [...table.keyspace.indexes.values()].filter((index) => index.base === table);
  return {
    columns,
    key,
    isSearchable: (name) =>
      /partition_key|clustering/.test(columnNamed(columns, name).kind) ||
      indexes.some(({ column }) => column === name),
    read(choicesOf, consistency, scan) {
      const toRow = ({ key: name, value, timestamp }: StoredRow): Row =>
        stored
          ? { [stored.key.name]: name, [stored.value.name]: value, [WRITE_TIME]: timestamp }
          : {};
      if (base === table || !stored) {
        const rows = readRows(
          session,
          base,
          stored && choicesOf(key[0])?.map(String),
          consistency,
          scan,
        );
        return stored ? rows.map((row) => ({ ...toRow(row), [TOKEN]: row.token })) : [];
      }
      const rows = viewRows(
        session,
        table,
        base,
        () =>
          readRows({ ...session, byOperator: true }, base, undefined, consistency)
            .map(toRow)
            .filter((row) => primaryKeyOf(columns).every(({ name }) => row[name] !== undefined))
            .map((row) => ({ ...row, [TOKEN]: tokenOfRow({ key }, row) }))
            .sort((a, b) => compareTokens(a[TOKEN], b[TOKEN])),
        consistency,
      );
      const after = (token: bigint): number =>
        firstAtOrAfter(rows, token + 1n, (row) => row[TOKEN] as bigint);
      return rows.slice(
        after(scan.start),
        Math.min(after(scan.end), after(scan.start) + scan.limit),
      );
    },
  };
}

const lastViewReads = new WeakMap<Table, { basis: unknown[]; rows: Row[] }>();

/** Worked out again only once something that the rows depend on has changed. */
function viewRows(
  { state, node }: Session,
  view: Table,
  base: Table,
  read: () => Row[],
  consistency: number,
): Row[] {
  const basis = [node, consistency, ...state.nodes.map((each) => each.up && each.store(base).rows)];
  const last = lastViewReads.get(view);
  if (last?.basis.length === basis.length && last.basis.every((part, at) => part === basis[at]))
    return last.rows;
  const rows = read();
  lastViewReads.set(view, { basis, rows });
  return rows;
}

function tokenOfRow({ key }: Pick<Source, 'key'>, row: Row): bigint {
  return (
    (row[TOKEN] as bigint | undefined) ?? tokenOf(key.map((name) => row[name] as string).join(':'))
  );
}
