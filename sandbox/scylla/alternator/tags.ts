import type { Release } from '../release.ts';
import { validation } from './errors.ts';

export interface Tag {
  Key: string;
  Value: string;
}

export const TTL_TAG = 'system:ttl_attribute';

function tabletsTagOf(release: Release): string {
  return `${release.has('2025.4') ? 'system' : 'experimental'}:initial_tablets`;
}

/** Until 2025.1.4 a client sees and sets the node's own tags like any other. */
function isReserved(key: string, release: Release): boolean {
  const open = ['system:write_isolation', tabletsTagOf(release)];
  return release.has('2025.1.4') && key.startsWith('system:') && !open.includes(key);
}

export function withTags(
  tags: ReadonlyMap<string, string>,
  added: readonly Tag[],
  release: Release,
): Map<string, string> {
  const reserved = added.find(({ Key }) => isReserved(Key, release));
  if (reserved) throw validation(`Tag key '${reserved.Key}' is reserved for internal use`);
  return new Map([...tags, ...added.map(({ Key, Value }) => [Key, Value] as const)]);
}

export function visibleTags(tags: ReadonlyMap<string, string>, release: Release): Tag[] {
  return [...tags].flatMap(([Key, Value]) => (isReserved(Key, release) ? [] : { Key, Value }));
}

/** A tag that is no number asks for vnodes. Without one, tablets are the default from 2025.4. */
export function initialTabletsOf(
  tags: ReadonlyMap<string, string>,
  release: Release,
): number | undefined {
  const asked = tags.get(tabletsTagOf(release)) ?? (release.has('2025.4') ? '0' : 'none');
  return release.has('6.0') && /^\d+$/.test(asked) ? Number(asked) : undefined;
}
