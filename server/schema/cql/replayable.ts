import { quoteIdentifier, quoteString } from '../../../common/tables/table-name.ts';
import { columnsOf } from './columns.ts';
import { EMPTY_TYPE } from './compact-storage.ts';
import { Cursor } from './cursor.ts';
import { parseStatement, type Statement } from './statement.ts';
import { applyEdits, type Edit } from './tokens.ts';

/**
 * A table can gain a static column under a view of `*`. The view does not get that column, but is
 * still described with `*`, which CREATE then refuses.
 */
export function withoutStatics(
  view: Statement,
  table: { statements: readonly Statement[] },
): Statement {
  const columns = [...columnsOf(table).live.values()];
  if (view.problem !== undefined || !columns.some(({ isStatic }) => isStatic)) return view;
  const cursor = new Cursor(view.cql);
  if (!cursor.skipPast('select', '*')) return view;
  const names = columns
    .filter(({ isStatic }) => !isStatic)
    .map(({ name }) => quoteIdentifier(name));
  return edited(view, [{ start: cursor.lastEnd - 1, end: cursor.lastEnd, text: names.join(', ') }]);
}

/**
 * `DROP COMPACT STORAGE` can leave a column of the type `empty`, which CREATE knows only by its
 * class. Not for a keyspace with a user type of that name.
 */
export function withEmptyTypeAsClass(statement: Statement): Statement {
  const text = quoteString(EMPTY_TYPE);
  return edited(
    statement,
    statement.members
      .filter(({ type }) => type.name === 'empty' && type.spelling === 'word')
      .map(({ type: { start, end } }) => ({ start, end, text })),
  );
}

/** An index that is described without a kind is a legacy one, whatever the node's default is. */
export function indexKindEdits({ kind, cql }: Statement): Edit[] {
  if (kind !== 'index' || new Cursor(cql).skipPast('using')) return [];
  return [{ start: cql.length, end: cql.length, text: " USING 'legacy_local_table'" }];
}

function edited(statement: Statement, edits: readonly Edit[]): Statement {
  if (edits.length === 0) return statement;
  return parseStatement(applyEdits(statement.cql, edits)) ?? statement;
}
