import { kindOf } from '../../../common/errors.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';

export interface TableSettings {
  /** 32 hex digits, as in the name of the table's directory. */
  id: string;
  /** Set for a view. */
  baseTable?: string;
  gcGraceSeconds: number;
  /** ScyllaDB's `tombstone_gc` option, if it was ever set. Without it, the mode is `timeout`. */
  tombstoneGc?: Record<string, string>;
}

interface Row {
  keyspace_name: string;
  table_name?: string;
  view_name?: string;
  base_table_name?: string;
  id: { toString(): string };
  gc_grace_seconds: number;
  extensions: Record<string, Buffer | undefined> | null;
}

/** Of tables and views, by `keyspace.table`. */
export async function readTableSettings(
  cluster: ClusterConnection,
): Promise<Map<string, TableSettings>> {
  const session = await cluster.cql();
  const read = (names: string, source: string): Promise<Row[]> =>
    session.query<Row>(
      `SELECT keyspace_name, ${names}, id, gc_grace_seconds, extensions FROM system_schema.${source}`,
    );
  const rows = [
    ...(await read('table_name', 'tables')),
    ...(await read('view_name, base_table_name', 'views')),
  ];
  return new Map(
    rows.map((row) => [
      formatTable({ keyspace: row.keyspace_name, table: row.view_name ?? row.table_name ?? '' }),
      {
        id: row.id.toString().replaceAll('-', ''),
        baseTable: row.base_table_name,
        gcGraceSeconds: row.gc_grace_seconds,
        tombstoneGc: row.extensions?.tombstone_gc && decodeOptions(row.extensions.tombstone_gc),
      },
    ]),
  );
}

/** Each keyspace's `replication` option. */
export async function readStrategies(
  cluster: ClusterConnection,
): Promise<Map<string, Record<string, string>>> {
  type KeyspaceRow = { keyspace_name: string; replication: Record<string, string> };
  const statement = 'SELECT keyspace_name, replication FROM system_schema.keyspaces';
  const session = await cluster.cql();
  const rows = await session.query<KeyspaceRow>(statement).catch(async (error: unknown) => {
    // The session may be one on a node that has since gone down.
    if (kindOf(error) !== 'unavailable') throw error;
    return (await cluster.cql()).query<KeyspaceRow>(statement);
  });
  return new Map(rows.map((row) => [row.keyspace_name, row.replication]));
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

/** A table's ID as CQL takes it. */
export function dashedId(id: string): string {
  return id.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
