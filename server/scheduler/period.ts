import { DAY } from '../../common/time/duration.ts';
import type { Opening } from '../../common/time/window.ts';
import type { RunHistory } from './run-history.ts';
import { openingFrom, startTimesAfter, type Schedule } from './schedule.ts';
import type { Run, Task } from './task.ts';

/** From `from` up to, but not including, `to`. */
export interface Period {
  from: number;
  to: number;
}

/** What was found, and whether the search was given up before it had covered the period. */
export interface Findings<Item> {
  items: Item[];
  truncated: boolean;
}

const MOST_LISTED = 200;
const MOST_SEARCHED = 1024;

/** Newest first. */
export async function runsIn(
  history: RunHistory,
  task: Task,
  { from, to }: Period,
): Promise<Findings<Run>> {
  // History is read from its newest end, and for most tasks a short read reaches far enough.
  for (let limit = 16; ; limit *= 8) {
    const runs = await history.list(task, limit);
    const covered = runs.length < limit || runs.some(({ startTime }) => startTime < from);
    const found = runs.filter(
      ({ startTime, endTime = Infinity }) => startTime < to && endTime >= from,
    );
    if (covered || found.length > MOST_LISTED || limit >= MOST_SEARCHED) {
      return {
        items: found.slice(0, MOST_LISTED),
        truncated: !covered || found.length > MOST_LISTED,
      };
    }
  }
}

/** The start times to come, of a task that starts next at `next`. */
export function startsIn(
  { schedule, nextSlot }: Task,
  next: number | undefined,
  { from, to }: Period,
): Findings<number> {
  const after = (time: number): number | undefined =>
    nextSlot === undefined ? undefined : startTimesAfter(schedule, time, nextSlot, 1)[0];
  const items: number[] = [];
  // A slot since the window last closed may be waiting for an opening inside the period.
  const closed = openingsIn(schedule, { from: from - 15 * DAY, to: from }).at(-1)?.closes ?? from;
  let start = next !== undefined && next < from ? after(Math.max(next, closed - 1)) : next;
  for (; start !== undefined && start < to; start = after(start)) {
    if (items.length === MOST_LISTED) return { items, truncated: true };
    items.push(start);
  }
  return { items, truncated: false };
}

export function openingsIn(schedule: Schedule, { from, to }: Period): Opening[] {
  const openings: Opening[] = [];
  for (let time = from; time < to;) {
    const { opens, closes } = openingFrom(schedule, time);
    if (opens < to) openings.push({ opens, closes: Math.min(closes, to) });
    time = closes;
  }
  return openings;
}
