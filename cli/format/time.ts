import { timeOf, type WireTime } from '../../common/time/wire-time.ts';
import { zoneAbbreviation } from './local-zone.ts';

const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

/** `07 Mar 26 14:05:09 UTC` in the local zone; empty if unset. */
export function formatTime(time: WireTime): string {
  const ms = timeOf(time);
  if (ms === undefined) return '';
  const date = new Date(ms);
  return [
    twoDigits(date.getDate()),
    MONTHS[date.getMonth()],
    twoDigits(date.getFullYear() % 100),
    [date.getHours(), date.getMinutes(), date.getSeconds()].map(twoDigits).join(':'),
    zoneAbbreviation(-date.getTimezoneOffset()),
  ].join(' ');
}

function twoDigits(value: number): string {
  return String(value).padStart(2, '0');
}
