import { tablePrefix, type NodeTree } from '../../common/backup-format/bucket-layout.ts';
import { versionedName } from '../../common/backup-format/file-version.ts';
import {
  recordedChecksum,
  sameChecksum,
  sizeProblem,
  type Checksum,
  type Manifest,
} from '../../common/backup-format/manifest.ts';
import { metadataNameOf } from '../../common/backup-format/sstable-encryption.ts';
import { sumOf } from '../../common/sum.ts';
import type { Damage } from '../../openapi/node-api/validate.ts';
import type { StoredDirectory, StoredFiles } from '../catalogue/stored-files.ts';
import { ruleOfBackup } from '../engine/backup-rule.ts';
import { lackingFile } from '../engine/sstable-rule.ts';
import { digestNameOf } from '../sstable/components.ts';

/** One stored copy, and what the backups that use it expect of it. */
export interface FileUse {
  key: string;
  /** Undefined if the bucket lacks it. */
  storedSize: number | undefined;
  archived: boolean;
  /** The newest first. */
  tags: string[];
  checksum?: Checksum;
  /** For a `Data.db` without a checksum: the tags that pair it with each copy of its digest, and their `Scylla.db`. */
  digests?: Map<string, { tags: string[]; metadataKey: string | undefined }>;
}

/** ScyllaDB Manager records no size for a file, only one for each table. */
interface TableSize {
  prefix: string;
  tag: string;
  storedSize: number;
  size: number;
}

/** Joins a node's manifests, one at a time, into what each stored copy is needed for. */
export class FileUses {
  readonly #tree: NodeTree;
  readonly #stored: StoredFiles;
  /** By prefix. */
  readonly #directories = new Map<string, DirectoryUses>();
  readonly #wrongTables: TableSize[] = [];
  /** By key: files that an SSTable needs and its manifest does not list, with the tags. */
  readonly #unlisted = new Map<string, string[]>();

  constructor(tree: NodeTree, stored: StoredFiles) {
    this.#tree = tree;
    this.#stored = stored;
  }

  /** Add the newest backup first. */
  add(tag: string, manifest: Manifest): void {
    for (const entry of manifest.index) {
      const prefix = tablePrefix(this.#tree, entry);
      const stored = this.#stored.directory(prefix);
      const uses = this.#directories.get(prefix) ?? new DirectoryUses(stored);
      this.#directories.set(prefix, uses);
      entry.files.forEach((name, at) => uses.addFile(tag, name, recordedChecksum(entry, at)));
      for (const name of entry.scylla_manifests) uses.of(name).tags.push(tag);
      const lacking = lackingFile(ruleOfBackup(manifest), entry.files);
      const key = lacking && prefix + lacking;
      if (key) this.#unlisted.set(key, [...(this.#unlisted.get(key) ?? []), tag]);
      if (entry.drydock) continue;

      const sizeOf = (name: string): number => stored.sizes.get(stored.nameFor(name, tag)) ?? 0;
      const storedSize = sumOf(entry.files, sizeOf);
      if (storedSize !== entry.size) {
        this.#wrongTables.push({ prefix, tag, storedSize, size: entry.size });
      }
    }
  }

  /** What shows without reading any file. */
  visibleDamage(): Damage[] {
    const listed = this.#all().flatMap(({ key, tags, storedSize, checksum }): Damage[] => {
      const problem = sizeProblem(storedSize, checksum);
      const kind = storedSize === undefined ? 'missing' : 'size';
      return problem === undefined ? [] : [{ key, tags, kind, problem, evident: false }];
    });
    const problem = 'is not in the manifest, and its SSTable cannot be loaded without it';
    const unlisted = Array.from(this.#unlisted, ([key, tags]): Damage => {
      return { key, tags, kind: 'missing', problem, evident: false };
    });
    return [...listed, ...unlisted];
  }

  /** Tables whose sizes do not add up, unless a damaged file already explains it. */
  tableDamage(known: readonly Damage[]): Damage[] {
    const explained = new Set(
      known.flatMap(({ key, tags }) => tags.map((tag) => key.replace(/[^/]*$/, tag))),
    );
    const damage = new Map<string, Damage>();
    for (const { prefix, tag, storedSize, size } of this.#wrongTables) {
      if (explained.has(prefix + tag)) continue;
      const problem = `holds files of ${storedSize} bytes in all, expected ${size}`;
      const tags = [...(damage.get(prefix + problem)?.tags ?? []), tag];
      damage.set(prefix + problem, { key: prefix, tags, kind: 'size', problem, evident: false });
    }
    return [...damage.values()];
  }

  archived(): FileUse[] {
    return this.#all().filter((use) => use.archived);
  }

  /** The copies that look whole, and whose content can be compared with something. */
  readable(): FileUse[] {
    return this.#all().filter(
      (use) => !sizeProblem(use.storedSize, use.checksum) && (use.checksum ?? use.digests),
    );
  }

  #all(): FileUse[] {
    return [...this.#directories.values()].flatMap(({ byName }) => [...byName.values()]);
  }
}

class DirectoryUses {
  /** By stored name. */
  readonly byName = new Map<string, FileUse>();
  readonly #stored: StoredDirectory;

  constructor(stored: StoredDirectory) {
    this.#stored = stored;
  }

  addFile(tag: string, name: string, checksum: Checksum | undefined): void {
    let use = this.of(this.#stored.nameFor(name, tag));
    // One copy cannot be two files. The later backup displaced this one, and its version is gone.
    while (checksum && use.checksum && !sameChecksum(checksum, use.checksum)) {
      use = this.of(versionedName(name, use.tags.at(-1) ?? tag));
    }
    use.tags.push(tag);
    use.checksum ??= checksum;
    const digestName = use.checksum ? undefined : digestNameOf(name);
    if (digestName === undefined) return;

    const digest = this.#stored.nameFor(digestName, tag);
    if (!this.#stored.sizes.has(digest)) return;
    const digestKey = this.#stored.prefix + digest;
    use.digests ??= new Map();
    const metadata = this.#stored.nameFor(metadataNameOf(name), tag);
    use.digests.set(digestKey, {
      tags: [...(use.digests.get(digestKey)?.tags ?? []), tag],
      metadataKey: this.#stored.sizes.has(metadata) ? this.#stored.prefix + metadata : undefined,
    });
  }

  of(storedName: string): FileUse {
    let use = this.byName.get(storedName);
    if (!use) {
      const { prefix, sizes, archived } = this.#stored;
      use = {
        key: prefix + storedName,
        storedSize: sizes.get(storedName),
        archived: archived.has(storedName),
        tags: [],
      };
      this.byName.set(storedName, use);
    }
    return use;
  }
}
