import { isSnapshotTag } from './snapshot-tag.ts';

// A node can reuse a file's name for other bytes. The backup that finds this moves the stored copy
// to `<name>.<its own tag>`, so a suffix names the backup that displaced a copy, not one that uses it.

export function versionedName(name: string, displacedBy: string): string {
  return `${name}.${displacedBy}`;
}

/** Undefined for a plain name. Works on whole keys too. */
export function parseVersionedName(
  storedName: string,
): { name: string; displacedBy: string } | undefined {
  if (!storedName.endsWith('UTC')) return undefined;
  const dot = storedName.lastIndexOf('.');
  const displacedBy = storedName.slice(dot + 1);
  return dot > 0 && isSnapshotTag(displacedBy)
    ? { name: storedName.slice(0, dot), displacedBy }
    : undefined;
}

/** The stored copy that backup `tag` uses: the first one displaced after it, else the plain name. */
export function storedNameFor(name: string, tag: string, displacedBy: readonly string[]): string {
  const [first] = displacedBy.filter((later) => later > tag).sort();
  return first === undefined ? name : versionedName(name, first);
}
