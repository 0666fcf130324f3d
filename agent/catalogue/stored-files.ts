import { parseVersionedName, storedNameFor } from '../../common/backup-format/file-version.ts';
import type { Bucket, CallOptions, StoredObject } from '../bucket/bucket.ts';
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

/** A directory's part of a listing, in a third of the memory that looking names up takes. */
interface PackedDirectory {
  /** Runs of names, with slashes between them. */
  names: string[];
  /** In the same order. */
  sizes: number[];
  archived: string[];
}

const NAMES_IN_A_RUN = 1000;

/** A listing of SSTable files, by directory: whole keys would take several times the time and memory. */
export class StoredFiles {
  readonly #packed = new Map<string, PackedDirectory>();
  readonly #unpacked = new Map<string, StoredDirectory>();
  #latestDisplacer: string | undefined;

  /** `prefix` is a node's files, or one table's. */
  static async list(bucket: Bucket, prefix: string, options?: CallOptions): Promise<StoredFiles> {
    const files = new StoredFiles();
    let run: StoredObject[] = [];
    let directory = '';
    for await (const object of bucket.list(prefix, options)) {
      const parent = object.key.slice(0, object.key.lastIndexOf('/') + 1);
      if (parent !== directory || run.length === NAMES_IN_A_RUN) {
        files.#pack(directory, run);
        [directory, run] = [detached(parent), []];
      }
      run.push(object);
    }
    files.#pack(directory, run);
    return files;
  }

  /** An empty one if the listing has nothing there. */
  directory(prefix: string): StoredDirectory {
    const directory = this.#unpacked.get(prefix) ?? this.take(prefix);
    if (directory.sizes.size > 0) this.#unpacked.set(prefix, directory);
    return directory;
  }

  /** Like `directory`, for work that goes table by table: the listing then forgets it. */
  take(prefix: string): StoredDirectory {
    const directory = this.#unpacked.get(prefix) ?? unpack(prefix, this.#packed.get(prefix));
    this.#packed.delete(prefix);
    this.#unpacked.delete(prefix);
    return directory;
  }

  directories(): StoredDirectory[] {
    for (const prefix of this.#packed.keys()) this.directory(prefix);
    return [...this.#unpacked.values()];
  }

  /** The latest backup that displaced any file. */
  latestDisplacer(): string | undefined {
    return this.#latestDisplacer;
  }

  #pack(prefix: string, run: StoredObject[]): void {
    if (run.length === 0) return;
    const packed = this.#packed.get(prefix) ?? { names: [], sizes: [], archived: [] };
    this.#packed.set(prefix, packed);
    const names = run.map(({ key, size, archived }) => {
      const name = key.slice(prefix.length);
      packed.sizes.push(size);
      if (archived) packed.archived.push(detached(name));
      const tag = parseVersionedName(name)?.displacedBy ?? '';
      if (tag > (this.#latestDisplacer ?? '')) this.#latestDisplacer = tag;
      return name;
    });
    packed.names.push(detached(names.join('/')));
  }
}

function unpack(prefix: string, packed: PackedDirectory | undefined): StoredDirectory {
  const directory = new StoredDirectory(prefix);
  if (!packed) return directory;
  let position = 0;
  for (const run of packed.names)
    for (const name of run.split('/')) directory.add(name, packed.sizes[position++] ?? 0);
  for (const name of packed.archived) directory.archived.add(name);
  return directory;
}
