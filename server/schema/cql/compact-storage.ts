import { Cursor } from './cursor.ts';
import { parseStatement, type CqlType, type Member, type Statement } from './statement.ts';
import { applyEdits } from './tokens.ts';

export const EMPTY_TYPE = 'org.apache.cassandra.db.marshal.EmptyType';

const COMMENTED_TABLE = /^\s*\/\*\s*Warning: Table [^]*?^(CREATE TABLE [^]*)\*\/\s*$/m;

/**
 * Cassandra describes a `COMPACT STORAGE` table inside a comment. The statement replays, once it
 * no longer orders by the hidden clustering column of a table that has none.
 */
export function uncommented(cell: string): string {
  const cql = cell.startsWith('/*') ? COMMENTED_TABLE.exec(cell)?.[1] : undefined;
  if (cql === undefined) return cell;
  const cursor = new Cursor(cql);
  const isOrdered = cursor.skipUntil(() => cursor.sees('and', 'clustering', 'order', 'by'));
  if (!isOrdered || parseStatement(cql)?.clusteringKey.length !== 0) return cql;
  const start = cursor.nextStart;
  cursor.next();
  cursor.skipUntil(() => cursor.sees('and'));
  return applyEdits(cql, [{ start, end: cursor.nextStart, text: '' }]);
}

/**
 * The columns that a table's files hold, which for a compact table are those that it would show
 * after `DROP COMPACT STORAGE`. The statement's text stays as it is.
 */
export function asStored(create: Statement): Statement {
  const { members, partitionKey, clusteringKey, isCompact } = create;
  if (!isCompact) return create;
  function hidden(names: string[], type: string, spelling: CqlType['spelling'] = 'word'): Member {
    const name = names.find((one) => members.every((member) => member.name !== one)) ?? '';
    return {
      name,
      type: { name: type, spelling, parameters: [], start: 0, end: 0 },
      isStatic: false,
    };
  }
  const valueNames = ['value', 'value1', 'value2'];
  if (clusteringKey.length > 0) {
    if (members.length > partitionKey.length + clusteringKey.length) return create;
    return { ...create, members: [...members, hidden(valueNames, EMPTY_TYPE, 'string')] };
  }
  const key = hidden(['column1', 'column2', 'column3'], 'text');
  const counts = members.some(({ type }) => type.name === 'counter');
  return {
    ...create,
    clusteringKey: [key.name],
    members: [
      ...members.map((member) => ({ ...member, isStatic: !partitionKey.includes(member.name) })),
      key,
      hidden(valueNames, counts ? 'counter' : 'blob'),
    ],
  };
}
