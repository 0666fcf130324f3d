import { tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import {
  recordedChecksum,
  type Checksum,
  type ManifestTable,
} from '../../common/backup-format/manifest.ts';
import { UnreadableManifest, type StoredManifest } from '../catalogue/manifests.ts';
import type { FileName, NameCache } from '../catalogue/name-cache.ts';
import type { StoredDirectory } from '../catalogue/stored-files.ts';
import type { Component } from './local-sstable.ts';
import type { NodeBackup } from './upload-state.ts';

/** The newest finished backup that uses the copy under a plain key. */
export interface LastUse {
  tag: string;
  /** ScyllaDB Manager's backups record none. */
  checksum: Checksum | undefined;
}

/** An earlier backup's record of a table, less the names. */
interface EarlierTable {
  tag: string;
  entry: ManifestTable;
}

/**
 * Where earlier backups last named a table's files. It goes by the files' positions, as an object
 * for each would take ten times the memory.
 */
export class TableHistory {
  readonly #files: readonly string[];
  /** The positions of the files that are still looked for. */
  #wanted: number[];
  readonly #namedBy: (EarlierTable | undefined)[];
  readonly #positionThere: number[];

  constructor({ files }: ManifestTable, isWanted: (name: string) => boolean) {
    this.#files = files;
    this.#wanted = [...files.keys()].filter((position) => isWanted(files[position] ?? ''));
    this.#namedBy = files.map(() => undefined);
    this.#positionThere = files.map(() => 0);
  }

  get isComplete(): boolean {
    return this.#wanted.length === 0;
  }

  *wantedNames(): Iterable<string> {
    for (const position of this.#wanted) yield this.#files[position] ?? '';
  }

  /** Takes the backups newest first. */
  add(tag: string, entry: ManifestTable): void {
    const earlier = { tag, entry: { ...entry, files: [] } };
    const positions = new Map<string | undefined, number>();
    entry.files.forEach((name, position) => positions.set(name, position));
    this.#wanted = this.#wanted.filter((position) => {
      const there = positions.get(this.#files[position]);
      if (there === undefined) return true;
      this.#namedBy[position] = earlier;
      this.#positionThere[position] = there;
      return false;
    });
  }

  /**
   * By name. Whoever changes a copy in use leaves a version first, so what the last use recorded is
   * what the plain key should hold.
   */
  lastUses(components: readonly Component[], stored: StoredDirectory): Map<string, LastUse> {
    const uses = new Map<string, LastUse>();
    for (const { name, position } of components) {
      const earlier = this.#namedBy[position];
      if (!earlier || stored.nameFor(name, earlier.tag) !== name) continue;
      const checksum = recordedChecksum(earlier.entry, this.#positionThere[position] ?? 0);
      uses.set(name, { tag: earlier.tag, checksum });
    }
    return uses;
  }
}

/** Fills in the tables' histories, reading no further back than it must. */
export async function readHistories(
  { bucket, id, signal }: NodeBackup,
  tables: readonly { entry: ManifestTable; history: TableHistory }[],
  newestFirst: readonly StoredManifest[],
  cache: NameCache,
): Promise<void> {
  const histories = new Map(tables.map(({ entry, history }) => [tablePrefix(id, entry), history]));
  const manifests = cache.ofNode(bucket, id, newestFirst);
  for (const earlier of newestFirst) {
    for (const [prefix, { isComplete }] of histories) if (isComplete) histories.delete(prefix);
    if (histories.size === 0) break;
    if (manifests.namesNone(earlier, wantedIn(histories))) continue;
    const manifest = await manifests.read(earlier, { signal });
    if (manifest instanceof UnreadableManifest) continue;
    for (const entry of manifest.index)
      histories.get(tablePrefix(id, entry))?.add(earlier.tag, entry);
  }
}

function* wantedIn(histories: Map<string, TableHistory>): Iterable<FileName> {
  for (const [directory, history] of histories)
    for (const name of history.wantedNames()) yield [directory, name];
}
