import { invalid } from '../../common/errors.ts';
import { DAY, parseDuration } from '../../common/time/duration.ts';
import { instantsOf, offsetAt, offsetsAround } from '../../common/time/time-zone.ts';

const DATE =
  /^(?:(\d{4}-\d\d-\d\d|today|yesterday)(?:$|T|\s+))?(?:(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(Z|UTC|[+-]\d\d(?::?\d\d)?|[a-z]+\/\S+)?)?$/i;

/**
 * Reads RFC 3339, `2026-03-07 14:02`, `2026-03-07`, `14:02`, `yesterday 14:02`, `now` or `now-1h`,
 * and gives RFC 3339 in UTC. A time that names no zone is in `zone`, or else in this machine's.
 */
export function parseDate(text: string, now: number, zone?: string): string {
  const date = new Date(
    text.startsWith('now')
      ? now + parseDuration(text.slice(3) || '0')
      : absoluteTime(text.trim(), now, zone),
  );
  if (!(date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999)) {
    throw invalid(
      "use a time such as 2026-03-07T02:00:00Z, '2026-03-07 14:02', 'yesterday 14:02', now or now+3d2h",
    );
  }
  return date.toISOString();
}

function absoluteTime(text: string, now: number, givenZone: string | undefined): number {
  const [match, day = 'today', hours = '0', minutes = '00', seconds = '00', suffix = ''] =
    DATE.exec(text) ?? [];
  const offset = fixedOffset(suffix);
  if (!match || Number.isNaN(offset)) return NaN;
  // Intl is slow to start, so it is asked only for a time that needs it.
  const zone =
    offset === undefined
      ? suffix || (givenZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC')
      : 'UTC';
  const date = dateOf(day.toLowerCase(), now + (offset ?? offsetAt(now, zone)));
  // Date.parse would roll 30 February over into March.
  if (!new Date(date).toJSON()?.startsWith(date)) return NaN;
  const time = `${hours.padStart(2, '0')}:${minutes}:${seconds}`;
  const wall = Date.parse(`${date}T${time}Z`);
  if (offset !== undefined || Number.isNaN(wall)) return wall - (offset ?? 0);

  const [instant, ...others] = instantsOf(wall, zone);
  const isSkipped = instant + offsetAt(instant, zone) !== wall;
  // Where the clocks change at midnight, a bare date still means the start of its day.
  if ((others.length === 0 && !isSkipped) || !text.includes(':')) return instant;
  const choices = offsetsAround(instant, zone).map(
    (one) => `'${date} ${time}${formatOffset(one)}'`,
  );
  throw invalid(
    `the clocks of ${zone} ${isSkipped ? 'skip that time' : 'show that time twice'}; type ${choices.join(' or ')}`,
  );
}

function dateOf(day: string, wallNow: number): string {
  if (day !== 'today' && day !== 'yesterday') return day;
  return new Date(wallNow - (day === 'yesterday' ? DAY : 0)).toISOString().slice(0, 10);
}

function fixedOffset(suffix: string): number | undefined {
  if (/^(Z|UTC)$/i.test(suffix)) return 0;
  const [, hours, minutes = '00'] = /^([+-]\d\d):?(\d\d)?$/.exec(suffix) ?? [];
  return hours === undefined ? undefined : 0 - Date.parse(`1970-01-01T00:00:00${hours}:${minutes}`);
}

function formatOffset(offset: number): string {
  return `${offset < 0 ? '-' : '+'}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`;
}
