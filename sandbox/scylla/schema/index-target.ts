import type { Index } from '../model/schema.ts';
import { quoteName } from '../quoting.ts';
import type { Release } from '../release.ts';

/** `set`, `list` or `map`, `frozen` for one of these that is frozen, or nothing. */
export function collectionOf({ base, column }: Pick<Index, 'base' | 'column'>): string | undefined {
  const type = base.columns.find(({ name }) => name === column)?.type ?? '';
  return /^(frozen(?=<(?:set|list|map)<)|set|list|map)</.exec(type)?.[1];
}

/** As `system_schema.indexes` has it: without `full`, and with `keys` for a set. */
export function storedTarget(index: Index): string {
  const { column, form, partition } = index;
  if (partition) return JSON.stringify({ pk: partition, ck: [column] });
  const collection = collectionOf(index);
  if (collection === undefined || collection === 'frozen') return quoteName(column);
  return `${collection === 'set' ? 'keys' : (form ?? 'values')}(${quoteName(column)})`;
}

/** Before 6.0.3 it is the key of the index's view, which for a collection is no valid target. */
export function describedTarget(index: Index, release: Release): string {
  const collection = collectionOf(index);
  const name = quoteName(index.column);
  const prefix = index.partition ? `(${index.partition.map(quoteName).join(', ')}), ` : '';
  if (collection === undefined) return prefix + name;
  if (collection === 'frozen') return prefix + (release.has('6.0.3') ? `full(${name})` : name);
  if (!release.has('6.0.3')) return 'coll_value';
  return collection === 'set' ? `values(${name})` : storedTarget(index);
}
