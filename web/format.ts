// Figures at the precision of a glance. sctool prints the exact ones.
import { scaleBytes } from '../common/byte-size.ts';
import { formatAge, MINUTE, SECOND } from '../common/time/duration.ts';
import type { Gauge } from '../openapi/manager-api/run-gauge.ts';

const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });

/** `1.5 GiB`, `1,200 ranges`. */
export function formatAmount(amount: number, unit: Gauge['unit'] = 'bytes'): string {
  const scaled = unit === 'bytes' ? scaleBytes(Math.round(amount)) : { value: amount, unit };
  const name = scaled.value === 1 ? scaled.unit.replace(/s$/, '') : scaled.unit;
  return `${(scaled.value < 100 ? threeDigits : whole).format(scaled.value)}\u00a0${name}`;
}

/** The two largest units: `3d 4h`, `5m 10s`. */
export function formatRoughly(ms: number): string {
  return formatAge(Math.abs(ms)).replace(/(?<=[a-z])(?=\d)/, '\u00a0');
}

/** `3h 5m ago`, `in 2d`. */
export function formatRelative(time: number, now = Date.now()): string {
  const minutes = Math.trunc((time - now) / MINUTE);
  if (minutes === 0) return time > now + 5 * SECOND ? 'within a minute' : 'just now';
  const span = formatRoughly(minutes * MINUTE);
  return minutes > 0 ? `in ${span}` : `${span} ago`;
}

const dateFormat = (options: Intl.DateTimeFormatOptions): ((time: number) => string) => {
  const format = new Intl.DateTimeFormat('en-GB', options);
  return (time) => format.format(time);
};
const DATE = { day: 'numeric', month: 'short' } as const;
const CLOCK = { hour: '2-digit', minute: '2-digit' } as const;

export const formatDay = dateFormat(DATE);
export const formatWeekday = dateFormat({ weekday: 'short' });
export const formatMinute = dateFormat({ ...DATE, ...CLOCK });
export const formatMoment = dateFormat({
  ...DATE,
  ...CLOCK,
  year: 'numeric',
  second: '2-digit',
  timeZoneName: 'short',
});

/** `2 GiB of 3 GiB`, `5 of 9 ranges`. */
export function formatShare({ done, total, unit }: Gauge): string {
  return `${unit === 'bytes' ? formatAmount(done) : whole.format(done)} of ${formatAmount(total, unit)}`;
}

export function capitalize(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A share between 0 and 1 as a CSS length. */
export function cssShare(share: number): string {
  return `${Math.min(Math.max(share || 0, 0), 1) * 100}%`;
}
