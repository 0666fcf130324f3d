import { HOUR } from '../../common/time/duration.ts';
import type { Topology } from './topology.ts';

export interface CheckedTime {
  now: number;
  /** Set if the server's clock is not to be believed. `now` is then the agents'. */
  problem?: string;
}

export const MOST_CLOCK_DRIFT_MS = HOUR;

/** Compares the server's time with the median of the agents', as a topology that was just read has them. */
export function checkClock({ live }: Topology, now: number): CheckedTime {
  const times = live.flatMap(({ description }) => description.time ?? []).sort((a, b) => a - b);
  // Of two in the middle, the server's own clock picks the nearer.
  const [median] = times
    .slice((times.length - 1) >> 1, (times.length >> 1) + 1)
    .sort((a, b) => Math.abs(a - now) - Math.abs(b - now));
  if (median === undefined || Math.abs(median - now) <= MOST_CLOCK_DRIFT_MS) return { now };
  const [ours, theirs] = [now, median].map((time) => new Date(time).toISOString().slice(0, 16));
  return {
    now: median,
    problem: `the server's clock says ${ours} UTC, but the nodes' say ${theirs}; until the wrong one is set, backups take the nodes' time and none is purged for its age`,
  };
}
