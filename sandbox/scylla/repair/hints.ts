import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import type { ClusterState } from '../state.ts';

// `repair_hints_batchlog_flush_cache_time_in_ms`, as shipped.
const FLUSH_CACHE_MS = 60_000;

export function needsFlush(table: Table): boolean {
  return table.tombstoneGc.value.mode === 'repair';
}

/**
 * The time, in whole seconds, up to which a repair frees the table's tombstones. Undefined if hints
 * are not flushed: only the mode `repair` asks for that, and it takes every node of the cluster.
 */
export function flushHints(
  state: ClusterState,
  table: Table,
  isIgnored: (node: ScyllaNode) => boolean = () => false,
): Date | undefined {
  if (!needsFlush(table) || !state.nodes.every((node) => node.up || isIgnored(node))) {
    return undefined;
  }
  if (Date.now() - state.hintsFlushedAt > FLUSH_CACHE_MS) state.hintsFlushedAt = Date.now();
  return new Date(state.hintsFlushedAt - (state.hintsFlushedAt % 1000));
}
