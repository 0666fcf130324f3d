import { tokenOf } from '../token.ts';

export interface Row {
  key: string;
  token: bigint;
  /** Null is a tombstone. */
  value: string | null;
  /** Microseconds. */
  timestamp: number;
}

export function rowOf(key: string, value: string | null, timestamp: number): Row {
  return { key, token: tokenOf(key), value, timestamp };
}

/** The later write wins; of two at one time, a tombstone, then the greater value. */
export function supersedes(row: Row, other: Row | undefined): boolean {
  if (!other) return true;
  if (row.timestamp !== other.timestamp) return row.timestamp > other.timestamp;
  return other.value !== null && (row.value === null || row.value > other.value);
}

export function mergeInto(newest: Map<string, Row>, rows: Iterable<Row>): Map<string, Row> {
  for (const row of rows) if (supersedes(row, newest.get(row.key))) newest.set(row.key, row);
  return newest;
}

export function liveValues(rows: Iterable<Row>): Record<string, string> {
  return Object.fromEntries(
    [...rows].flatMap(({ key, value }) => (value === null ? [] : [[key, value]])),
  );
}
