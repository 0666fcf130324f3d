import { CronExpressionParser } from 'cron-parser';
import type { Cron } from './cron.ts';
import { SECOND } from './duration.ts';
import { instantsOf, offsetsAround } from './time-zone.ts';

/**
 * The first slot after `after`, whichever time it is asked from. A time that the clocks skip moves
 * forward with them. A time that they repeat fires once, unless the cron names every hour.
 */
export function nextCronTime(cron: Cron, after: number, timeZone: string): number {
  if ('everyMs' in cron) return Math.floor(after / SECOND) * SECOND + cron.everyMs;
  const zone = cron.timeZone ?? timeZone;
  const occurrences = cron.calendar.everyHour ? 2 : 1;
  // The library steps through wall times only. Its own answer around a clock change depends on the
  // time that it is asked from, and loses or repeats a slot.
  const walls = CronExpressionParser.parse(cron.calendar.expression, {
    tz: 'UTC',
    currentDate: Math.floor(after / SECOND) * SECOND + Math.min(...offsetsAround(after, zone)),
  });
  let best = Infinity;
  let wall: number;
  // Near a clock change, wall times are not in the order of their instants: look a little further.
  do {
    wall = walls.next().getTime();
    const instants = instantsOf(wall, zone).slice(0, occurrences);
    best = Math.min(best, ...instants.filter((instant) => instant > after));
  } while (best === Infinity || wall - Math.max(...offsetsAround(best, zone)) < best);
  return best;
}
