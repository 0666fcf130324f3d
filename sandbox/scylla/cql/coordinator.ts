import { mergeInto, type Row } from '../disk/rows.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { rangeAt, ringOf } from '../ring/placement.ts';
import { compareTokens, tokenOf } from '../token.ts';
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

/** The live rows with these keys, or all, in token order. A read repairs nothing. */
export function readRows(
  session: Session,
  table: Table,
  keys: string[] | undefined,
  consistency: number,
): Row[] {
  const ring = ringOf(session.state, table, session.node);
  const storesOf = (replicas: ScyllaNode[]) =>
    contacted(session, replicas, consistency).map((replica) => replica.store(table));
  const versions = keys
    ? keys.flatMap((key) =>
        storesOf(rangeAt(ring, tokenOf(key)).replicas).flatMap((store) => store.get(key) ?? []),
      )
    : ring.flatMap((range) => storesOf(range.replicas).flatMap((store) => store.rowsIn(range)));
  return [...mergeInto(new Map(), versions).values()]
    .filter(({ value }) => value !== null)
    .sort((a, b) => compareTokens(a.token, b.token));
}
