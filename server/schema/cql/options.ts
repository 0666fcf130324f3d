import { quoteString } from '../../../common/tables/table-name.ts';
import { Cursor } from './cursor.ts';
import type { Token } from './tokens.ts';

/** `{'key': 'value', …}` */
export function formatMap(map: Readonly<Record<string, string>>): string {
  const entries = Object.entries(map).map((entry) => entry.map(quoteString).join(': '));
  return `{${entries.join(', ')}}`;
}

/** The value under `key` in an option that is a map, such as the `mode` of `tombstone_gc`. */
export function findInOption(cql: string, option: string, key: string): Token | undefined {
  const cursor = new Cursor(cql);
  if (!cursor.skipPast(option, '=', '{')) return undefined;
  const entries = cursor.list('}', () => {
    const name = cursor.next().value;
    cursor.expect(':');
    return { name, value: cursor.next() };
  });
  return entries.find(({ name }) => name === key)?.value;
}
