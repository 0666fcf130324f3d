import { Cursor } from './cursor.ts';
import { parseStatement } from './statement.ts';
import { applyEdits } from './tokens.ts';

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
