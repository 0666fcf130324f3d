import { formatTable } from '../../common/table-name.ts';
import type { CqlSession } from './cql-session.ts';

export interface TableSettings {
  /** 32 hex digits, as in the name of the table's directory. */
  id: string;
  gcGraceSeconds: number;
  /** ScyllaDB's `tombstone_gc` option, if it was ever set. Without it, the mode is `timeout`. */
  tombstoneGc?: Record<string, string>;
}

interface Row {
  keyspace_name: string;
  table_name?: string;
  view_name?: string;
  id: { toString(): string };
  gc_grace_seconds: number;
  extensions: Record<string, Buffer | undefined> | null;
}

/** By `keyspace.table`. Tables and views are read apart. */
export async function readTableSettings(
  session: CqlSession,
  source: 'tables' | 'views' = 'tables',
): Promise<Map<string, TableSettings>> {
  const nameColumn = source === 'views' ? 'view_name' : 'table_name';
  const rows = await session.query<Row>(
    `SELECT keyspace_name, ${nameColumn}, id, gc_grace_seconds, extensions FROM system_schema.${source}`,
  );
  return new Map(
    rows.map((row) => [
      formatTable({ keyspace: row.keyspace_name, table: row[nameColumn] ?? '' }),
      {
        id: row.id.toString().replaceAll('-', ''),
        gcGraceSeconds: row.gc_grace_seconds,
        tombstoneGc: row.extensions?.tombstone_gc && decodeOptions(row.extensions.tombstone_gc),
      },
    ]),
  );
}

/** A count, then keys and values that each start with their length; all little-endian. */
export function decodeOptions(blob: Buffer): Record<string, string> {
  let at = 4;
  function text(): string {
    const start = at + 4;
    at = start + blob.readUInt32LE(at);
    return blob.toString('utf8', start, at);
  }
  return Object.fromEntries(Array.from({ length: blob.readUInt32LE(0) }, () => [text(), text()]));
}
