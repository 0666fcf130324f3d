import type { ManifestSummary } from '../../openapi/node-api/catalogue.ts';

type Parts = readonly Pick<ManifestSummary, 'keys' | 'lackingKeys'>[];

/** The IDs of the keys that these parts of a backup need. Undefined if none is encrypted. */
export function keysOf(parts: Parts): string[] | undefined {
  return unionOf(parts.map(({ keys, lackingKeys }) => keys ?? (lackingKeys && [])));
}

/** Those that the agent which listed them lacks. Empty if it cannot tell which they are. */
export function lackingKeysOf(parts: Parts): string[] | undefined {
  return unionOf(parts.map(({ lackingKeys }) => lackingKeys));
}

/** Completes "the backup …". */
export function describeLackingKeys(keyIds: readonly string[]): string {
  const which = keyIds.length > 0 ? ` (${keyIds.join(' or ')})` : '';
  return `needs a key that the agents lack${which}`;
}

function unionOf(lists: (string[] | undefined)[]): string[] | undefined {
  return lists.some(Boolean) ? [...new Set(lists.flatMap((list) => list ?? []))].sort() : undefined;
}
