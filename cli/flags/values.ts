import { KiB } from '../../common/byte-size.ts';
import { invalid } from '../../common/errors.ts';
import { parseDuration } from '../../common/time/duration.ts';

export const BOOLEAN = /^(?:1|0|t|f|true|false)$/i;

const DECIMAL = /^(?:\d+\.?\d*|\.\d+)$/;
const RFC_3339 = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?)(?:Z|([+-]\d\d):?(\d\d))$/;
const LIST_ITEM = /(?:"((?:[^"]|"")*)"|([^",]*))(,|$)/y;

export function parseBoolean(text: string): boolean {
  if (!BOOLEAN.test(text)) throw invalid('use true or false');
  return /^[1t]/i.test(text);
}

export function parseInteger(text: string): number {
  if (!/^[+-]?\d{1,15}$/.test(text)) throw invalid('use a whole number');
  return Number(text);
}

/** One CSV record: an item that holds a comma goes in double quotes. */
export function splitList(text: string): string[] {
  if (text === '') return [];
  const items: string[] = [];
  const pattern = new RegExp(LIST_ITEM);
  for (let separator: string | undefined = ','; separator === ',';) {
    const match = pattern.exec(text);
    if (!match) throw invalid('a double quote must enclose a whole item');
    items.push(match[1]?.replaceAll('""', '"') ?? match[2] ?? '');
    separator = match[3];
  }
  return items;
}

export function parsePairs(
  text: string,
  earlier: Readonly<Record<string, string>> = {},
): Record<string, string> {
  const found = new Map(Object.entries(earlier));
  for (const item of splitList(text)) {
    const [from, to, extra] = item.split('=').map((part) => part.trim());
    if (!from || !to || extra !== undefined) throw invalid('each entry must be <from>=<to>');
    if (found.has(from) && found.get(from) !== to) throw invalid(`${from} is given twice`);
    found.set(from, to);
  }
  return Object.fromEntries(found);
}

/** Reads RFC 3339, `now`, `now+3d2h` or `now-1h`, and gives RFC 3339 in UTC. */
export function parseDate(text: string, now: number): string {
  const date = new Date(
    text.startsWith('now') ? now + parseDuration(text.slice(3) || '0') : absoluteTime(text),
  );
  if (!(date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999)) {
    throw invalid('use a time such as 2026-03-07T02:00:00Z, now or now+3d2h');
  }
  return date.toISOString();
}

function absoluteTime(text: string): number {
  const [, day, time, hours = '+00', minutes = '00'] = RFC_3339.exec(text) ?? [];
  // Date.parse would roll 30 February over into March.
  const isRealDay = day !== undefined && new Date(day).toJSON()?.startsWith(day);
  return isRealDay ? Date.parse(`${day}T${time}${hours}:${minutes}`) : NaN;
}

/** Bytes in `512B`, `1.5G` or `1GiB`. A bare number counts KiB, and `off` is -1. */
export function parseSize(text: string): number {
  if (text.toLowerCase() === 'off') return -1;
  const [, amount = '', unit = 'K'] = /^([\d.]+)(B|[KMGTPE](?:iB)?)?$/i.exec(text) ?? [];
  if (!DECIMAL.test(amount)) throw invalid('use a size such as 500M, 1G or 1GiB');
  const bytes = Math.floor(Number(amount) * KiB ** 'BKMGTPE'.indexOf(unit.charAt(0).toUpperCase()));
  if (bytes >= 2 ** 63) throw invalid('the size is too large');
  return bytes;
}

/** A whole number, or a fraction below 1. */
export function parseIntensity(text: string): number {
  const intensity = Number(text);
  if (!DECIMAL.test(text) || (intensity > 1 && !Number.isSafeInteger(intensity))) {
    throw invalid('intensity must be a non-negative integer, or a fraction below 1');
  }
  return intensity;
}

export function parsePercent(text: string): number {
  const digits = text.replace(/%$/, '');
  if (!DECIMAL.test(digits) || Number(digits) > 100) throw invalid('use a percentage up to 100');
  return Number(digits);
}
