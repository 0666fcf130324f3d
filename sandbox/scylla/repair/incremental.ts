import type { Row } from '../disk/rows.ts';
import type { Ring } from '../model/ring.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { reconcile } from '../storage/replicas.ts';

/** The rows that each node holds in SSTables which are marked as repaired. */
const marks = new WeakMap<ScyllaNode, WeakSet<Row>>();

/** An incremental repair reads no marked row. It and a full one mark all that they leave behind. */
export function reconcileInMode(table: Table, ranges: Ring, mode: string): void {
  reconcile(table, ranges, (node, row) => mode !== 'incremental' || !marks.get(node)?.has(row));
  if (mode === 'disabled') return;
  for (const range of ranges) {
    for (const node of range.replicas) {
      const marked = marks.get(node) ?? new WeakSet();
      marks.set(node, marked);
      for (const row of node.store(table).rowsIn(range)) marked.add(row);
    }
  }
}
