export const MIN_TOKEN = -(2n ** 63n);
export const MAX_TOKEN = 2n ** 63n - 1n;

/** From `start`, exclusive, to `end`, inclusive. It wraps unless `start < end`. */
export interface TokenRange {
  start: bigint;
  end: bigint;
}

export function compareTokens(a: bigint, b: bigint): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function unwrap({ start, end }: TokenRange): TokenRange[] {
  if (start < end) return [{ start, end }];
  return [
    { start, end: MAX_TOKEN },
    { start: MIN_TOKEN, end },
  ].filter((part) => part.start < part.end);
}

/** For ranges that do not wrap. */
export function overlap(a: TokenRange, b: TokenRange): TokenRange | undefined {
  const start = a.start > b.start ? a.start : b.start;
  const end = a.end < b.end ? a.end : b.end;
  return start < end ? { start, end } : undefined;
}

/** The position of the first of the sorted `items` whose token is at least `token`. */
export function firstAtOrAfter<Item>(
  items: readonly Item[],
  token: bigint,
  tokenOfItem: (item: Item) => bigint,
): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (tokenOfItem(items[middle] as Item) < token) low = middle + 1;
    else high = middle;
  }
  return low;
}

const C1 = 0x87c37b91114253d5n;
const C2 = 0x4cf5ad432745937fn;
const u64 = (value: bigint): bigint => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint): bigint =>
  u64(value << bits) | (value >> (64n - bits));
const mixLow = (block: bigint): bigint => u64(rotate(u64(block * C1), 31n) * C2);
const mixHigh = (block: bigint): bigint => u64(rotate(u64(block * C2), 33n) * C1);

/** The Murmur3 partitioner's token for a text key. */
export function tokenOf(key: string): bigint {
  const bytes = Buffer.from(key);
  const tailAt = bytes.length - (bytes.length % 16);
  let [low, high] = [0n, 0n];
  for (let at = 0; at < tailAt; at += 16) {
    low = u64((rotate(low ^ mixLow(bytes.readBigUInt64LE(at)), 27n) + high) * 5n + 0x52dce729n);
    high = rotate(high ^ mixHigh(bytes.readBigUInt64LE(at + 8)), 31n);
    high = u64((high + low) * 5n + 0x38495ab5n);
  }
  low ^= mixLow(tailBlock(bytes.subarray(tailAt, tailAt + 8))) ^ BigInt(bytes.length);
  high ^= mixHigh(tailBlock(bytes.subarray(tailAt + 8))) ^ BigInt(bytes.length);
  low = u64(low + high);
  const token = BigInt.asIntN(64, finish(low) + finish(u64(low + high)));
  return token === MIN_TOKEN ? MAX_TOKEN : token;
}

// Unlike the reference Murmur3, the partitioner reads these bytes as signed.
function tailBlock(bytes: Buffer): bigint {
  let block = 0n;
  for (let at = 0; at < bytes.length; at++) block ^= BigInt(bytes.readInt8(at)) << BigInt(8 * at);
  return u64(block);
}

function finish(hash: bigint): bigint {
  hash = u64((hash ^ (hash >> 33n)) * 0xff51afd7ed558ccdn);
  hash = u64((hash ^ (hash >> 33n)) * 0xc4ceb9fe1a85ec53n);
  return hash ^ (hash >> 33n);
}
