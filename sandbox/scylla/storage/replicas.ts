import { mergeInto, supersedes, type Row } from '../disk/rows.ts';
import type { Ring } from '../model/ring.ts';
import { isLocal, type Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { rangeAt, ringOf } from '../ring/placement.ts';
import type { ClusterState } from '../state.ts';

/** Rows on their way to nodes. Each node gets one SSTable. */
export class Stream {
  readonly #rows = new Map<ScyllaNode, Row[]>();

  constructor(readonly table: Table) {}

  get targets(): ScyllaNode[] {
    return [...this.#rows.keys()];
  }

  send(node: ScyllaNode, row: Row): void {
    const rows = this.#rows.get(node) ?? [];
    rows.push(row);
    this.#rows.set(node, rows);
  }

  deliver(): void {
    for (const [node, rows] of this.#rows) node.store(this.table).addSSTable(rows);
  }
}

/** Gives each of a range's `replicas` the newest version of its rows that any of them has. */
export function reconcile(
  table: Table,
  ranges: Ring,
  isRead: (node: ScyllaNode, row: Row) => boolean = () => true,
): void {
  const stream = new Stream(table);
  for (const range of ranges) {
    const held = range.replicas.flatMap((node) =>
      node
        .store(table)
        .rowsIn(range)
        .filter((row) => isRead(node, row)),
    );
    for (const row of mergeInto(new Map(), held).values()) {
      for (const node of range.replicas) {
        if (supersedes(row, node.store(table).get(row.key))) stream.send(node, row);
      }
    }
  }
  stream.deliver();
}

/**
 * Makes a change of ownership. A new replica copies from the one that it succeeds, so replicas
 * that differed still do, and a node that is down gives nothing. Former replicas are cleaned up.
 */
export function moveData(state: ClusterState, change: () => void): void {
  const oldNodes = state.nodes;
  const [anyNode] = oldNodes;
  if (!anyNode) return change();
  const before = state.tables
    .filter((table) => !isLocal(table.keyspace))
    .map((table) => ({ table, held: oldNodes.flatMap((node) => node.store(table).rows) }))
    .filter(({ held }) => held.length > 0)
    .map((each) => ({
      ...each,
      oldRing: ringOf(state, each.table, anyNode).map((range) => ({ ...range })),
    }));
  change();

  for (const { table, held, oldRing } of before) {
    const ring = ringOf(state, table, anyNode);
    const stream = new Stream(table);
    for (const { key, token } of mergeInto(new Map(), held).values()) {
      const [old, now] = [rangeAt(oldRing, token).replicas, rangeAt(ring, token).replicas];
      const sources = old.filter((node) => node.up);
      const leaving = sources.filter((node) => !now.includes(node));
      for (const target of now.filter((node) => !old.includes(node))) {
        const row = (leaving.shift() ?? sources[0])?.store(table).get(key);
        if (row) stream.send(target, row);
      }
    }
    stream.deliver();
    for (const node of state.nodes) {
      const owns = (row: Row): boolean => rangeAt(ring, row.token).replicas.includes(node);
      if (!node.store(table).rows.every(owns)) node.store(table).compact(owns);
    }
  }
}

/** A major compaction, which also drops the tombstones whose time is up. */
export function compact(table: Table, node: ScyllaNode): void {
  const { mode = '' } = table.tombstoneGc.value;
  const graceSeconds = { immediate: 0, timeout: Number(table.options.gc_grace_seconds) }[mode];
  const collectedUpTo = Date.now() - (graceSeconds ?? Infinity) * 1000;
  const isKept = ({ value, timestamp }: Row): boolean =>
    value !== null || Math.floor(timestamp / 1000) > collectedUpTo;
  node.store(table).compact(isKept);
}
