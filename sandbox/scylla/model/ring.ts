import type { ScyllaNode } from '../node.ts';
import type { TokenRange } from '../token.ts';

export interface RingRange extends TokenRange {
  /** The primary replica comes first. */
  replicas: ScyllaNode[];
}

/** Sorted by end token. Of vnodes, the first range wraps. */
export type Ring = readonly RingRange[];

export interface Tablet extends RingRange {
  /** When hints were flushed for its last unfiltered repair; 1970 if they were not. */
  repairTime?: Date;
  /** The write time of that cell, in microseconds. */
  repairTimeWrittenAt?: number;
}

/** Colocated tables share their base table's. */
export interface TabletMap {
  ranges: Tablet[];
  /** What repair requests have yet to do, and their task IDs. */
  inRepair: Map<TokenRange, string>;
  /** What the topology coordinator is in the middle of. */
  transitions: Map<TokenRange, 'repair' | 'migration'>;
}
