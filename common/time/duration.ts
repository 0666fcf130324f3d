import { invalid } from '../errors.ts';
import { requireShort } from '../limits.ts';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNIT_MS: Readonly<Record<string, number>> = {
  d: DAY,
  h: HOUR,
  m: MINUTE,
  s: SECOND,
  ms: 1,
  us: 1e-3,
  µs: 1e-3,
  ns: 1e-6,
};
const PART = /(\d+(?:\.\d*)?|\.\d+)(d|h|ms|m|s|us|µs|ns)/gy;

/** Reads `1d12h`, `-1.5h`, `50ms` or `0` as milliseconds. */
export function parseDuration(text: string): number {
  requireShort('duration', text);
  const unsigned = text.replace(/^[+-]/, '');
  if (unsigned === '0') return 0;
  let ms = 0;
  let consumed = 0;
  for (const [part, amount, unit = ''] of unsigned.matchAll(PART)) {
    ms += Number(amount) * (UNIT_MS[unit] ?? 0);
    consumed += part.length;
  }
  if (consumed === 0 || consumed !== unsigned.length || ms > Number.MAX_SAFE_INTEGER) {
    throw invalid(
      `invalid duration ${JSON.stringify(text)}: use numbers with the units d, h, m or s, such as 1d12h`,
    );
  }
  return text.startsWith('-') ? -ms : ms;
}

/** Whole seconds, largest unit first, without zero parts: `1d12h`, `10m`, `0s`. */
export function formatDuration(ms: number): string {
  let left = Math.abs(ms);
  let text = '';
  for (const [unit, size] of Object.entries({ d: DAY, h: HOUR, m: MINUTE, s: SECOND })) {
    if (left >= size) text += `${Math.floor(left / size)}${unit}`;
    left %= size;
  }
  if (text === '') return '0s';
  return ms < 0 ? `-${text}` : text;
}

/** The two largest units only, for reading at a glance: `3d4h`, `5m10s`. */
export function formatAge(ms: number): string {
  const step = ms >= DAY ? HOUR : ms >= HOUR ? MINUTE : SECOND;
  return formatDuration(ms - (ms % step));
}
