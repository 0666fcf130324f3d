import { parseVersionedName, storedNameFor } from '../../common/backup-format/file-version.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { detached } from '../bucket/detached-text.ts';

/** One table's directory in the bucket. It knows which copy of a file each backup uses. */
export class StoredDirectory {
  readonly prefix: string;
  /** By stored name. */
  readonly sizes = new Map<string, number>();
  /** The stored names that a lifecycle rule has archived. */
  readonly archived = new Set<string>();
  /** By plain name: the tags that displaced a copy of it. */
  readonly versions = new Map<string, string[]>();

  constructor(prefix: string) {
    this.prefix = prefix;
  }

  add(storedName: string, size: number): void {
    this.sizes.set(storedName, size);
    const version = parseVersionedName(storedName);
    if (!version) return;
    const { name, displacedBy } = version;
    this.versions.set(name, [...(this.versions.get(name) ?? []), displacedBy]);
  }

  /** The stored name of the copy that backup `tag` uses. It need not exist. */
  nameFor(plainName: string, tag: string): string {
    const versions = this.versions.size > 0 && this.versions.get(plainName);
    return versions ? storedNameFor(plainName, tag, versions) : plainName;
  }
}

/** A listing of SSTable files, by directory: whole keys would take several times the time and memory. */
export class StoredFiles {
  readonly #directories = new Map<string, StoredDirectory>();

  /** `prefix` is a node's files, or one table's. */
  static async list(bucket: Bucket, prefix: string, options?: CallOptions): Promise<StoredFiles> {
    const files = new StoredFiles();
    let directory: StoredDirectory | undefined;
    for await (const { key, size, archived } of bucket.list(prefix, options)) {
      const nameStart = key.lastIndexOf('/') + 1;
      const parent = key.slice(0, nameStart);
      if (directory?.prefix !== parent) {
        directory = files.directory(detached(parent));
        files.#directories.set(directory.prefix, directory);
      }
      const name = detached(key.slice(nameStart));
      directory.add(name, size);
      if (archived) directory.archived.add(name);
    }
    return files;
  }

  /** An empty one if the listing has nothing there. */
  directory(prefix: string): StoredDirectory {
    return this.#directories.get(prefix) ?? new StoredDirectory(prefix);
  }

  directories(): StoredDirectory[] {
    return [...this.#directories.values()];
  }

  /** The latest backup that displaced any file. */
  latestDisplacer(): string | undefined {
    return this.directories()
      .flatMap(({ versions }) => [...versions.values()].flat())
      .sort()
      .at(-1);
  }
}
