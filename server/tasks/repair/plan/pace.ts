/** How hard a repair may work. `repair control` changes it while the repair runs. */
export interface Pace {
  /** Ranges or tablets in flight per shard. 0 is the node's own limit. */
  intensity: number;
  /** Jobs at once. 0 is as many as the ring allows. */
  parallel: number;
}

export interface NodeCapacity {
  shards: number;
  /** The most ranges that one shard repairs at once. */
  maxIntensity: number;
}

/** Ranges that each shard repairs at once in a job among `nodes`. */
export function rangesAtOnce({ intensity }: Pace, nodes: readonly NodeCapacity[]): number {
  const limit = Math.min(...nodes.map((node) => node.maxIntensity));
  return intensity === 0 ? limit : Math.min(limit, Math.max(1, Math.floor(intensity)));
}

/** The rest after a job that makes a node repair for `intensity` of the time. */
export function restAfter({ intensity }: Pace, workedMs: number): number {
  return intensity > 0 && intensity < 1 ? (workedMs * (1 - intensity)) / intensity : 0;
}

export function tabletsAtOnce({ intensity }: Pace, node: NodeCapacity): number {
  return intensity === 0 ? Infinity : Math.max(1, Math.floor(intensity * node.shards));
}
