import { isRefusal, type ScyllaRest } from './rest.ts';

const ROUTE = '/storage_service/snapshots';
// Keeps the request line short.
const TABLES_PER_CALL = 50;

export async function takeSnapshot(
  rest: ScyllaRest,
  tag: string,
  keyspace: string,
  tables: string[],
): Promise<void> {
  const send = (method: 'POST' | 'DELETE', cf?: string[]): Promise<void> =>
    rest.send(method, ROUTE, { query: { tag, kn: keyspace, cf }, blocks: true });
  try {
    for (let from = 0; from < tables.length; from += TABLES_PER_CALL)
      await send('POST', tables.slice(from, from + TABLES_PER_CALL));
  } catch (error) {
    if (isRefusal(error, /Snapshotting (non-local|S3)/)) {
      error.message += `; keyspace ${keyspace} is stored in S3 or GCS, so leave it out with --keyspace`;
    }
    if (!isRefusal(error, /snapshot of a materialized view/)) throw error;
    // Old releases take no view by name, and nothing in their API tells a view from a table.
    await send('DELETE');
    await send('POST');
  }
}

export function deleteSnapshot(rest: ScyllaRest, tag: string): Promise<void> {
  return rest.send('DELETE', ROUTE, { query: { tag }, blocks: true });
}
