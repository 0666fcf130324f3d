import { SECOND } from './duration.ts';

/** A time as the API sends it: RFC 3339, with null or the year 1 for "unset". */
export type WireTime = string | null | undefined;

export function timeOf(time: WireTime): number | undefined {
  const ms = Date.parse(time ?? '');
  return ms > 0 ? ms : undefined;
}

/** `0s`, `1m5s`, `26h0m3s`: whole seconds, rounded down unless told otherwise. */
export function formatElapsed(ms: number, round = Math.floor): string {
  const seconds = Math.max(round(ms / SECOND), 0);
  const hours = seconds >= 3600 ? `${Math.floor(seconds / 3600)}h` : '';
  const minutes = seconds >= 60 ? `${Math.floor(seconds / 60) % 60}m` : '';
  return `${hours}${minutes}${seconds % 60}s`;
}

/** How long something took, or has taken so far. */
export function formatSpan(start: WireTime, end: WireTime): string {
  const from = timeOf(start);
  return formatElapsed(from === undefined ? 0 : (timeOf(end) ?? Date.now()) - from);
}
