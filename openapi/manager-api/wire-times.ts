import { ZERO_TIME } from './wire-constants.ts';

/** As Go writes it: UTC, with no trailing zeros in the fraction. */
export function writeTime(time: number | undefined): string {
  return time === undefined ? ZERO_TIME : new Date(time).toISOString().replace(/\.?0*Z$/, 'Z');
}

export function writeTimeOrNull(time: number | undefined): string | null {
  return time === undefined ? null : writeTime(time);
}

/** The zero time is unset, in whichever zone it is spelt. */
export function readTime(text: string | undefined): number | undefined {
  return text === undefined || /^000[01]-/.test(text) ? undefined : Date.parse(text);
}
