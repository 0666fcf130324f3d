import { invalid } from '../errors.ts';
import { HOUR, SECOND } from './duration.ts';

// A "wall time" is what a clock in the zone shows, as the milliseconds of that reading in UTC.

const formatters = new Map<string, Intl.DateTimeFormat>();

function formatterFor(zone: string): Intl.DateTimeFormat {
  let formatter = formatters.get(zone);
  if (!formatter) {
    try {
      formatter = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' });
    } catch (error) {
      throw invalid(
        `unknown time zone ${JSON.stringify(zone)}: use an IANA name, such as Europe/Warsaw`,
        error,
      );
    }
    formatters.set(zone, formatter);
  }
  return formatter;
}

function isUtc(zone: string): boolean {
  return zone === '' || zone === 'UTC';
}

/** One name for all spellings and aliases of a zone. Empty text is UTC; an unknown name throws. */
export function canonicalTimeZone(zone: string): string {
  return isUtc(zone) ? 'UTC' : formatterFor(zone).resolvedOptions().timeZone;
}

/** Wall time minus UTC at that instant. */
export function offsetAt(instant: number, zone: string): number {
  if (isUtc(zone)) return 0;
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(formatterFor(zone).format(instant)) ?? [];
  const size = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * SECOND;
  return sign === '-' ? -size : size;
}

/** The offsets some hours before and after the instant. They differ only near a clock change. */
export function offsetsAround(instant: number, zone: string): [before: number, after: number] {
  return [offsetAt(instant - 4 * HOUR, zone), offsetAt(instant + 4 * HOUR, zone)];
}

/**
 * When the zone's clocks show `wall`: twice if they go back over it. If they jump over it, the
 * time moves forward with them, so that 02:30 becomes 03:30.
 */
export function instantsOf(wall: number, zone: string): [number, ...number[]] {
  const [before, after] = offsetsAround(wall - offsetAt(wall, zone), zone);
  if (before === after) return [wall - before];
  const [first = wall - before, ...later] = [before, after]
    .filter((offset) => offsetAt(wall - offset, zone) === offset)
    .map((offset) => wall - offset);
  return [first, ...later];
}
