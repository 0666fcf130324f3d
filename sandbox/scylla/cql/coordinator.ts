import { mergeInto, supersedes, type Row } from '../disk/rows.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { rangeAt, ringOf } from '../ring/placement.ts';
import {
  compareTokens,
  MAX_TOKEN,
  MIN_TOKEN,
  overlap,
  tokenOf,
  unwrap,
  type TokenRange,
} from '../token.ts';
import { unavailable } from './errors.ts';
import type { Session } from './statement.ts';

// The protocol's consistency levels, in the order of their numbers.
const LEVELS =
  'ANY ONE TWO THREE QUORUM ALL LOCAL_QUORUM EACH_QUORUM SERIAL LOCAL_SERIAL LOCAL_ONE'.split(' ');

/** The replicas that must answer. The coordinator prefers itself, then its datacenter. */
function contacted({ node }: Session, replicas: ScyllaNode[], consistency: number): ScyllaNode[] {
  const level = LEVELS[consistency] ?? 'ONE';
  const inDc = (dc: string): ScyllaNode[] => replicas.filter((replica) => replica.dc === dc);
  const groups =
    level === 'EACH_QUORUM'
      ? [...new Set(replicas.map(({ dc }) => dc))].map(inDc)
      : [level.startsWith('LOCAL') ? inDc(node.dc) : replicas];
  const distance = (to: ScyllaNode): number => Number(to !== node) + Number(to.dc !== node.dc);
  return groups.flatMap((group) => {
    const required = /QUORUM|SERIAL/.test(level)
      ? Math.floor(group.length / 2) + 1
      : ({ TWO: 2, THREE: 3, ALL: group.length }[level] ?? 1);
    const alive = group.filter(({ up }) => up).sort((a, b) => distance(a) - distance(b));
    if (alive.length < required) throw unavailable(consistency, required, alive.length);
    return alive.slice(0, required);
  });
}

/** A replica that is down misses the write for good: there are no hints. */
export function writeRow(session: Session, table: Table, row: Row, consistency: number): void {
  const { replicas } = rangeAt(ringOf(session.state, table, session.node), row.token);
  contacted(session, replicas, consistency);
  for (const replica of replicas) if (replica.up) replica.store(table).write([row]);
}

/** A stretch of the ring that does not wrap, and how many rows are wanted of it. */
export interface Scan extends TokenRange {
  limit: number;
}

const EVERYTHING: Scan = { start: MIN_TOKEN, end: MAX_TOKEN, limit: Infinity };

/**
 * The live rows with these keys, or those of the scan, in token order. A client's read gives what
 * it passes to the contacted replicas that lack it.
 */
export function readRows(
  session: Session,
  table: Table,
  keys: string[] | undefined,
  consistency: number,
  scan = EVERYTHING,
): Row[] {
  const ring = ringOf(session.state, table, session.node);
  const parts = keys
    ? [...new Set(keys)]
        .map(tokenOf)
        .map((end) => ({ ...rangeAt(ring, end), start: end - 1n, end }))
    : ring.flatMap((range) =>
        unwrap(range)
          .flatMap((part) => overlap(part, scan) ?? [])
          .map((part) => ({ ...range, ...part })),
      );
  const live: Row[] = [];
  for (const part of parts.sort((a, b) => compareTokens(a.start, b.start))) {
    const stores = contacted(session, part.replicas, consistency).map((replica) =>
      replica.store(table),
    );
    const newest = [
      ...mergeInto(
        new Map(),
        stores.flatMap((store) => store.rowsIn(part)),
      ).values(),
    ];
    for (const row of newest.sort((a, b) => compareTokens(a.token, b.token))) {
      for (const store of session.byOperator ? [] : stores)
        if (supersedes(row, store.get(row.key))) store.write([row]);
      if (row.value !== null && live.push(row) >= scan.limit) return live;
    }
  }
  return live;
}
