import { KiB } from '../../common/byte-size.ts';
import { invalid } from '../../common/errors.ts';

export const BOOLEAN = /^(?:1|0|t|f|true|false)$/i;

const DECIMAL = /^(?:\d+\.?\d*|\.\d+)$/;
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
