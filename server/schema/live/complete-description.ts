import type { SchemaRow } from '../../../common/backup-format/schema-file.ts';
import { kindOf } from '../../../common/errors.ts';
import { quoteIdentifier, quoteString } from '../../../common/tables/table-name.ts';
import { listKeyspaces } from '../../../openapi/node-api/node.ts';
import type { CqlSession } from '../../cluster/cql-session.ts';
import { Cursor } from '../cql/cursor.ts';
import { findInOption, formatMap } from '../cql/options.ts';
import { indexKindEdits } from '../cql/replayable.ts';
import { parseStatement, type Statement } from '../cql/statement.ts';
import { applyEdits, splitStatements, type Edit } from '../cql/tokens.ts';

type TextMap = Record<string, string>;

interface StoredRow {
  keyspace_name: string;
  table_name?: string;
  view_name?: string;
  index_name?: string;
  include_all_columns?: boolean;
  compaction?: TextMap;
  options?: TextMap;
  column_name?: string;
  kind?: string;
  type?: string;
}

const NAME_COLUMNS = { table: 'table_name', view: 'view_name', index: 'index_name' } as const;
const SOURCES = { table: 'tables', view: 'views', index: 'indexes' } as const;
const NODES_OWN_INDEX_OPTIONS = new Set(['target', 'class_name', 'index_version']);
const STAND_IN_STRATEGY = 'NullCompactionStrategy';

/**
 * Some releases describe an object so that the statement makes another one, or none. What they
 * leave out is taken from the node's own records. A statement that is whole stays as it is.
 */
export async function completeDescription(
  session: CqlSession,
  rows: readonly SchemaRow[],
  signal?: AbortSignal,
): Promise<SchemaRow[]> {
  const records = new Records(session, signal);
  const completed: SchemaRow[] = [];
  for (const row of rows) {
    const isSuspect = row.type !== 'table' || row.cql_stmt.includes(STAND_IN_STRATEGY);
    const statement = isSuspect ? firstStatement(row.cql_stmt) : undefined;
    if (!statement) {
      completed.push(row);
      continue;
    }
    const edits = [
      ...(await tabletEdits(statement, records)),
      ...(await selectionEdits(statement, records)),
      ...(await indexEdits(statement, records)),
      ...(records.node.limitations?.indexKindDescription ? indexKindEdits(statement) : []),
      ...(await compactionEdits(statement, records)),
    ];
    const whole = applyEdits(statement.cql, edits);
    completed.push({ ...row, cql_stmt: row.cql_stmt.replace(statement.cql, () => whole) });
  }
  return completed;
}

/** One that cannot be read is saved as it is, and troubles only a restore that selects it. */
function firstStatement(cell: string): Statement | undefined {
  try {
    return parseStatement(splitStatements(cell)[0] ?? '');
  } catch (error) {
    if (kindOf(error) !== 'failed') throw error;
    return undefined;
  }
}

/** Reads each source once, and only if a statement needs it. */
class Records {
  readonly #session: CqlSession;
  readonly #signal: AbortSignal | undefined;
  readonly #byKind = new Map<string, Map<string, StoredRow>>();
  #withTablets: Map<string, boolean> | undefined;

  constructor(session: CqlSession, signal: AbortSignal | undefined) {
    this.#session = session;
    this.#signal = signal;
  }

  get node(): CqlSession['node']['description'] {
    return this.#session.node.description;
  }

  async of({ kind, subject, base }: Statement): Promise<StoredRow | undefined> {
    if (kind !== 'table' && kind !== 'view' && kind !== 'index') return undefined;
    let byName = this.#byKind.get(kind);
    if (!byName) {
      const rows = await this.#session.query<StoredRow>(
        `SELECT * FROM system_schema.${SOURCES[kind]}`,
      );
      byName = new Map(rows.map((row) => [`${row.keyspace_name}.${row[NAME_COLUMNS[kind]]}`, row]));
      this.#byKind.set(kind, byName);
    }
    return byName.get(`${subject.keyspace ?? base?.keyspace}.${subject.name}`);
  }

  columnsOfBase({ base }: Statement): Promise<StoredRow[]> {
    return this.#session.query<StoredRow>(
      'SELECT column_name, kind, type FROM system_schema.columns WHERE keyspace_name = ? AND table_name = ?',
      [base?.keyspace, base?.name],
    );
  }

  async usesTablets(keyspace: string): Promise<boolean | undefined> {
    if (!this.#withTablets) {
      const all = await this.#session.node.agent.call(listKeyspaces, {}, { signal: this.#signal });
      this.#withTablets = new Map(all.map((each) => [each.name, each.replication === 'tablets']));
    }
    return this.#withTablets.get(keyspace);
  }
}

function append({ cql }: Statement, text: string): Edit[] {
  return [{ start: cql.length, end: cql.length, text }];
}

/** Without the clause, a keyspace gets whatever the cluster that restores it prefers. */
async function tabletEdits(statement: Statement, records: Records): Promise<Edit[]> {
  if (statement.kind !== 'keyspace' || !records.node.capabilities.tablets) return [];
  if (new Cursor(statement.cql).skipPast('tablets', '=')) return [];
  const enabled = await records.usesTablets(statement.subject.name);
  return enabled === undefined ? [] : append(statement, ` AND tablets = {'enabled': ${enabled}}`);
}

/** Only a view of `*` gains the columns that its table gains. */
async function selectionEdits(statement: Statement, records: Records): Promise<Edit[]> {
  const cursor = new Cursor(statement.cql);
  if (statement.kind !== 'view' || !cursor.skipPast('select') || cursor.sees('*')) return [];
  if (!(await records.of(statement))?.include_all_columns) return [];
  // CREATE refuses `*` once the table has a static column.
  if ((await records.columnsOfBase(statement)).some(({ kind }) => kind === 'static')) return [];
  const start = cursor.nextStart;
  cursor.skipUntil(() => cursor.sees('from'));
  return [{ start, end: cursor.lastEnd, text: '*' }];
}

async function indexEdits(statement: Statement, records: Records): Promise<Edit[]> {
  const cursor = new Cursor(statement.cql);
  if (statement.kind !== 'index' || !cursor.skipPast('on')) return [];
  cursor.name();
  if (!cursor.accept('(')) return [];
  const start = cursor.nextStart;
  cursor.skipUntil(() => cursor.sees(')'));
  const end = cursor.lastEnd;
  cursor.accept(')');

  if (cursor.accept('using')) {
    if (cursor.skipPast('with')) return [];
    const stored = Object.entries((await records.of(statement))?.options ?? {});
    const given = stored.filter(([name]) => !NODES_OWN_INDEX_OPTIONS.has(name));
    if (given.length === 0) return [];
    return append(statement, ` WITH OPTIONS = ${formatMap(Object.fromEntries(given))}`);
  }
  if (!records.node.limitations?.collectionIndexDescription) return [];
  const target = (await records.of(statement))?.options?.target;
  if (target === undefined) return [];
  const text = collectionTarget(target, await records.columnsOfBase(statement));
  return text === undefined ? [] : [{ start, end, text }];
}

/** What CREATE takes for a stored target, which lacks `full` and has `keys` for a set. */
function collectionTarget(stored: string, columns: readonly StoredRow[]): string | undefined {
  let [prefix, form, column] = ['', '', ''];
  if (stored.startsWith('{')) {
    const { pk, ck } = JSON.parse(stored) as { pk?: string[]; ck?: string[] };
    [prefix, column] = [`(${pk?.map(quoteIdentifier).join(', ')}), `, ck?.[0] ?? ''];
  } else {
    const [, wrapper = '', name = stored] = /^(keys|values|entries)\((.+)\)$/s.exec(stored) ?? [];
    [form, column] = [
      wrapper,
      name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name,
    ];
  }
  const type = columns.find(({ column_name }) => column_name === column)?.type ?? '';
  if (/^frozen<(set|list|map)</.test(type)) form = 'full';
  else if (type.startsWith('set<')) form = 'values';
  return form === '' ? undefined : `${prefix}${form}(${quoteIdentifier(column)})`;
}

/** While compaction is off by the table's options, a stand-in is printed for its strategy. */
async function compactionEdits(statement: Statement, records: Records): Promise<Edit[]> {
  if (!statement.cql.includes(STAND_IN_STRATEGY)) return [];
  const printed = findInOption(statement.cql, 'compaction', 'class');
  const stored = (await records.of(statement))?.compaction?.class;
  return printed && stored ? [{ ...printed, text: quoteString(stored) }] : [];
}
