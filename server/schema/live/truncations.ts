import { CqlRefusal, type CqlSession } from '../../cluster/cql-session.ts';

/** By table ID: when the node last truncated it, by its own clock. */
export type Truncations = Record<string, number>;

/** Undefined if the role may not read the node's record. */
export async function readTruncations(session: CqlSession): Promise<Truncations | undefined> {
  const idOf = (uuid: { toString(): string }): string => uuid.toString().replaceAll('-', '');
  try {
    const rows = await session.query<{ table_uuid: object; truncated_at: Date | null }>(
      'SELECT table_uuid, truncated_at FROM system.truncated',
    );
    return Object.fromEntries(rows.map((row) => [idOf(row.table_uuid), Number(row.truncated_at)]));
  } catch (error) {
    if (!(error instanceof CqlRefusal)) throw error;
    if (error.reason === 'unauthorized') return undefined;
  }
  // Without that table, each record is a position in the commit log, then the time.
  const [row] = await session.query<{ truncated_at: Record<string, Buffer> | null }>(
    'SELECT truncated_at FROM system.local',
  );
  return Object.fromEntries(
    Object.entries(row?.truncated_at ?? {}).map(([id, record]) => [
      idOf(id),
      Number(record.readBigInt64BE(record.length - 8)),
    ]),
  );
}
