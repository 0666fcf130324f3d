import { nextCronTime } from '../../common/time/cron-times.ts';
import { parseCron } from '../../common/time/cron.ts';
import { HOUR, MINUTE } from '../../common/time/duration.ts';
import { nextOpening, parseWindow, type Opening } from '../../common/time/window.ts';

/** Part of the stored task. Zero and empty values mean "none". */
export interface Schedule {
  cron: string;
  window: string[];
  timeZone: string;
  startDate?: number;
  intervalMs: number;
  numRetries: number;
  retryWaitMs: number;
}

/** Runs once, at once, with no retry. */
export const EMPTY_SCHEDULE: Readonly<Schedule> = {
  cron: '',
  window: [],
  timeZone: '',
  intervalMs: 0,
  numRetries: 0,
  retryWaitMs: 0,
};

const DEFAULT_RETRY_WAIT_MS = 10 * MINUTE;
const LONGEST_BACKOFF_MS = 3 * HOUR;

export function repeats(schedule: Schedule): boolean {
  return schedule.cron !== '' || schedule.intervalMs > 0;
}

/** Whether both schedules give the same slots. */
export function sameSlots(a: Schedule, b: Schedule, now: number): boolean {
  // A cron's start date stops mattering once it has passed.
  const start = ({ cron, startDate = 0 }: Schedule): number =>
    cron !== '' && startDate <= now ? 0 : startDate;
  const zone = ({ cron, timeZone }: Schedule): string => (cron === '' ? '' : timeZone);
  return (
    a.cron === b.cron &&
    a.intervalMs === b.intervalMs &&
    zone(a) === zone(b) &&
    start(a) === start(b)
  );
}

/** The slot of a task that is created now. Only a cron or a later start date holds it back. */
export function firstSlot(schedule: Schedule, now: number): number | undefined {
  return schedule.cron === '' ? Math.max(schedule.startDate ?? now, now) : slotAfter(schedule, now);
}

/**
 * The first slot after `after`, if there is one. `previous` is an earlier slot: periods count from
 * it, so that a late run does not shift the ones that follow.
 */
export function slotAfter(
  schedule: Schedule,
  after: number,
  previous?: number,
): number | undefined {
  const { startDate, intervalMs } = schedule;
  if (schedule.cron !== '') {
    const cron = parseCron(schedule.cron);
    if ('everyMs' in cron && previous !== undefined) return stepPast(previous, cron.everyMs, after);
    return nextCronTime(cron, Math.max(after, startDate ?? after), schedule.timeZone);
  }
  if (startDate !== undefined && startDate > after) return startDate;
  return intervalMs > 0 ? stepPast(startDate ?? previous ?? after, intervalMs, after) : undefined;
}

function stepPast(origin: number, period: number, after: number): number {
  return origin + (Math.floor((after - origin) / period) + 1) * period;
}

/** When, from `time` on, the task may run, and until when. */
export function openingFrom(schedule: Schedule, time: number): Opening {
  if (schedule.window.length === 0) return { opens: time, closes: Infinity };
  return nextOpening(parseWindow(schedule.window), time, schedule.timeZone);
}

/** The first start times of a task that is created now. */
export function firstStartTimes(schedule: Schedule, now: number, count: number): number[] {
  return startTimesFrom(schedule, firstSlot(schedule, now), count);
}

/** The start times after `time`, for a task whose next regular time is `slot`. */
export function startTimesAfter(
  schedule: Schedule,
  time: number,
  slot: number,
  count: number,
): number[] {
  return startTimesFrom(schedule, slot > time ? slot : slotAfter(schedule, time, slot), count);
}

// Slots that wait for the same opening of the window make one run.
function startTimesFrom(schedule: Schedule, slot: number | undefined, count: number): number[] {
  if (slot === undefined) return [];
  const start = openingFrom(schedule, slot).opens;
  return count > 1 ? [start, ...startTimesAfter(schedule, start, slot, count - 1)] : [start];
}

/** How long retry number `retry`, counted from 1, waits. */
export function backoffMs({ retryWaitMs }: Schedule, retry: number): number {
  const first = retryWaitMs || DEFAULT_RETRY_WAIT_MS;
  return Math.min(first * 2 ** (retry - 1), Math.max(first, LONGEST_BACKOFF_MS));
}

/** The longest time between two starts in the near future, for a task that repeats. */
export function longestGap(schedule: Schedule, now: number): number | undefined {
  if (!repeats(schedule)) return undefined;
  const starts = firstStartTimes(schedule, now, 64);
  return Math.max(...starts.map((start, index) => start - (starts[index - 1] ?? start)));
}
