import { invalid } from '../errors.ts';

/** No key has this token, so a range that starts here loses nothing. */
export const MIN_TOKEN = -(2n ** 63n);
export const MAX_TOKEN = 2n ** 63n - 1n;

/** The tokens in (start, end]. It wraps around the ring if `start` is not below `end`. */
export interface TokenRange {
  start: bigint;
  end: bigint;
}

export function isToken(text: string): boolean {
  return /^-?\d{1,19}$/.test(text) && BigInt(text) >= MIN_TOKEN && BigInt(text) <= MAX_TOKEN;
}

export function parseToken(text: string): bigint {
  if (!isToken(text)) {
    throw invalid(
      `invalid token ${JSON.stringify(text)}: not a signed 64-bit integer; only Murmur3Partitioner is supported`,
    );
  }
  return BigInt(text);
}

export function compareTokens(a: bigint, b: bigint): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
