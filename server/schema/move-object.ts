import { quoteIdentifier, quoteTable } from '../../common/tables/table-name.ts';
import { Cursor } from './cql/cursor.ts';
import { parseStatement, typesWithin, type Statement } from './cql/statement.ts';
import { applyEdits, tokenize, unreadable, type Edit } from './cql/tokens.ts';
import { objectOf, type SchemaObject } from './schema.ts';

/** Where a table and what belongs to it go, or the other contents of a keyspace. */
export interface Move {
  keyspace: string;
  /** The table's new name. */
  table?: string;
  /** The new name of a user type, index or view. */
  dependent(name: string): string;
  userTypes: ReadonlySet<string>;
}

/** The object under its new names. A table or view loses its ID, which the live one may have. */
export function moveObject(object: SchemaObject, move: Move): SchemaObject {
  return editObject(object, (statement) => [
    ...nameEdits(object, statement, move),
    ...typeEdits(statement, move),
    ...qualifierEdits(statement.cql, object.keyspace, move.keyspace),
    ...idEdits(statement),
  ]);
}

export function withoutId(object: SchemaObject): SchemaObject {
  return editObject(object, idEdits);
}

/** The object with these options of its `CREATE` left out, and then others added. */
export function withOptions(
  object: SchemaObject,
  without: readonly string[],
  added: string,
): SchemaObject {
  return editObject(object, ({ verb, cql }) => {
    const cursor = new Cursor(cql);
    if (verb !== 'create') return [];
    if (!cursor.skipUntil(() => cursor.sees('with')))
      return [{ start: cql.length, end: cql.length, text: ` WITH ${added}` }];
    const start = cursor.nextStart;
    const kept: string[] = [];
    for (let hasMore = true; hasMore;) {
      cursor.next();
      const [from, isKept] = [cursor.nextStart, !without.some((name) => cursor.sees(name, '='))];
      hasMore = cursor.skipUntil(() => cursor.sees('and'));
      if (isKept) kept.push(cql.slice(from, cursor.lastEnd));
    }
    return [{ start, end: cql.length, text: `WITH ${[...kept, added].join(' AND ')}` }];
  });
}

export function editObject(
  { statements: [first, ...others] }: SchemaObject,
  editsOf: (statement: Statement) => Edit[],
): SchemaObject {
  function edit(statement: Statement): Statement {
    const cql = applyEdits(statement.cql, editsOf(statement)).trimEnd();
    const edited = parseStatement(cql);
    if (!edited) throw unreadable(cql, 'CREATE or ALTER');
    return edited;
  }
  return objectOf([edit(first), ...others.map(edit)]);
}

function idEdits({ idOption }: Statement): Edit[] {
  return idOption ? [{ ...idOption, text: '' }] : [];
}

function nameEdits(object: SchemaObject, { subject, base }: Statement, move: Move): Edit[] {
  const inKeyspace = (table: string): string => quoteTable({ keyspace: move.keyspace, table });
  const baseEdits = base ? [{ ...base, text: inKeyspace(move.table ?? base.name) }] : [];
  const to = (text: string): Edit[] => [{ ...subject, text }, ...baseEdits];
  switch (object.kind) {
    case 'keyspace':
      return to(quoteIdentifier(move.keyspace));
    case 'table':
      // The rest of the name is the suffix of a CDC log, or nothing.
      return to(inKeyspace((move.table ?? object.name) + subject.name.slice(object.name.length)));
    case 'index':
      return to(quoteIdentifier(move.dependent(subject.name)));
    case 'type':
    case 'view':
      return to(inKeyspace(move.dependent(subject.name)));
    default:
      return to(inKeyspace(subject.name));
  }
}

function typeEdits({ members }: Statement, move: Move): Edit[] {
  return members
    .flatMap(({ type }) => typesWithin(type))
    .filter(({ name }) => move.userTypes.has(name) && move.dependent(name) !== name)
    .map(({ start, end, name }) => ({ start, end, text: quoteIdentifier(move.dependent(name)) }));
}

/** Whatever else names the keyspace, such as the return type of a function. */
function qualifierEdits(cql: string, from: string, to: string): Edit[] {
  return tokenize(cql)
    .filter(({ kind, value, end }) => kind !== 'string' && value === from && cql[end] === '.')
    .map(({ start, end }) => ({ start, end, text: quoteIdentifier(to) }));
}
