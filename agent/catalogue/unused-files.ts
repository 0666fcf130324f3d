import { tablePrefix, type NodeTree } from '../../common/backup-format/bucket-layout.ts';
import { parseVersionedName } from '../../common/backup-format/file-version.ts';
import type { Manifest } from '../../common/backup-format/manifest.ts';
import type { FileName } from './name-cache.ts';
import { namesOf } from './node-files.ts';
import type { StoredDirectory, StoredFiles } from './stored-files.ts';

/** A node's stored files that may go, unless one of its manifests turns out to need them. */
export class UnusedFiles {
  readonly #tree: NodeTree;
  readonly #stored: StoredFiles;
  readonly #names = new Map<StoredDirectory, Set<string>>();

  /** Begins with the files whose stored names `isCandidate` accepts. */
  constructor(tree: NodeTree, stored: StoredFiles, isCandidate: (name: string) => boolean) {
    this.#tree = tree;
    this.#stored = stored;
    for (const directory of stored.directories())
      this.#names.set(directory, new Set([...directory.sizes.keys()].filter(isCandidate)));
  }

  /** Adds the files of a backup that is being deleted. Do so before any is spared. */
  addNamedBy(manifest: Manifest): void {
    for (const entry of manifest.index) {
      const directory = this.#stored.directory(tablePrefix(this.#tree, entry));
      const unused = this.#names.get(directory);
      for (const name of namesOf(entry)) if (directory.sizes.has(name)) unused?.add(name);
    }
  }

  spareNeededBy(manifest: Manifest, tag: string): void {
    for (const entry of manifest.index) {
      const directory = this.#stored.directory(tablePrefix(this.#tree, entry));
      const unused = this.#names.get(directory);
      if (!unused?.size) continue;
      for (const name of namesOf(entry)) {
        // ScyllaDB Manager looks for the plain name even where a version is the copy in use.
        unused.delete(name);
        const inUse = directory.nameFor(name, tag);
        if (inUse !== name) unused.delete(inUse);
      }
    }
  }

  /** Takes out the files of this name, which need no check, and gives their keys. */
  take(name: string): string[] {
    return [...this.#names].flatMap(([{ prefix }, names]) =>
      names.delete(name) ? prefix + name : [],
    );
  }

  /** The names by which the backup `tag` would need any of these files. */
  *namesFor(tag: string): Iterable<FileName> {
    for (const [directory, names] of this.#names) {
      for (const name of names) {
        yield [directory.prefix, name];
        const plain = directory.versions.size > 0 && parseVersionedName(name)?.name;
        if (plain && directory.nameFor(plain, tag) === name) yield [directory.prefix, plain];
      }
    }
  }

  get isEmpty(): boolean {
    return [...this.#names.values()].every(({ size }) => size === 0);
  }

  objects(): { key: string; size: number }[] {
    return [...this.#names].flatMap(([{ prefix, sizes }, names]) =>
      Array.from(names, (name) => ({ key: prefix + name, size: sizes.get(name) ?? 0 })),
    );
  }
}
