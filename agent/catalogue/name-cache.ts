import { crc32 } from 'node:zlib';
import {
  nodeManifestsPrefix,
  tablePrefix,
  type NodeTree,
} from '../../common/backup-format/bucket-layout.ts';
import type { Manifest } from '../../common/backup-format/manifest.ts';
import { sumOf } from '../../common/sum.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { tryReadManifest, UnreadableManifest, type StoredManifest } from './manifests.ts';
import { namesOf } from './node-files.ts';

/** Reads one node's manifests, and remembers enough to spare reading most of them again. */
export interface NodeManifests {
  /** True only if it is certain that the manifest names none of these files. */
  namesNone(id: StoredManifest, files: Iterable<FileName>): boolean;
  read(id: StoredManifest, options: CallOptions): Promise<Manifest | UnreadableManifest>;
}

export type FileName = readonly [directory: string, plainName: string];

/** By fingerprint, the sorted hashes of each manifest's names. */
type Hashes = Map<string, Uint32Array>;

/** 32 MiB, or 800 manifests of 10,000 files. */
const MOST_HASHES = 8 * 2 ** 20;
/** What an entry costs besides its hashes, counted in hashes. */
const ENTRY_COST = 128;

/**
 * Which files the final manifests name. A new file, or one that only an expired backup used, would
 * otherwise cost a reading of every kept manifest. Equal hashes prove nothing, and only lead to a read.
 */
export class NameCache {
  /** In order of last use. */
  readonly #nodes = new Map<string, Hashes>();
  readonly #capacity: number;
  #used = 0;

  constructor(capacity = MOST_HASHES) {
    this.#capacity = capacity;
  }

  /** Forgets the node's manifests that are not `listed` as they were. */
  ofNode(bucket: Bucket, tree: NodeTree, listed: readonly StoredManifest[]): NodeManifests {
    const node = `${bucket.name}/${nodeManifestsPrefix(tree)}`;
    const known = this.#nodes.get(node) ?? new Map<string, Uint32Array>();
    this.#nodes.delete(node);
    this.#nodes.set(node, known);
    const current = new Set(listed.map(fingerprintOf));
    for (const key of known.keys()) if (!current.has(key)) this.#forget(known, key);
    return {
      namesNone(id, files) {
        const hashes = known.get(fingerprintOf(id));
        if (!hashes) return false;
        for (const [directory, name] of files)
          if (has(hashes, crc32(name, crc32(directory)))) return false;
        return true;
      },
      read: async (id, options) => {
        const manifest = await tryReadManifest(bucket, id, options);
        // Only a final manifest is never written again.
        const isWanted =
          id.kind === 'final' && this.#nodes.get(node) === known && !known.has(fingerprintOf(id));
        if (isWanted && !(manifest instanceof UnreadableManifest))
          this.#remember(known, id, manifest);
        return manifest;
      },
    };
  }

  /** Only other nodes make room: manifests are read in rounds, and each would push out the next. */
  #remember(known: Hashes, id: StoredManifest, { index }: Manifest): void {
    const count = sumOf(index, (entry) => entry.files.length + entry.scylla_manifests.length);
    const fits = (): boolean => this.#used + count + ENTRY_COST <= this.#capacity;
    for (const [node, other] of this.#nodes) {
      if (fits()) break;
      if (other === known) continue;
      for (const key of other.keys()) this.#forget(other, key);
      this.#nodes.delete(node);
    }
    if (!fits()) return;
    const hashes = new Uint32Array(count);
    let position = 0;
    for (const entry of index) {
      const seed = crc32(tablePrefix(id, entry));
      for (const name of namesOf(entry)) hashes[position++] = crc32(name, seed);
    }
    known.set(fingerprintOf(id), hashes.sort());
    this.#used += count + ENTRY_COST;
  }

  #forget(known: Hashes, key: string): void {
    this.#used -= (known.get(key)?.length ?? 0) + ENTRY_COST;
    known.delete(key);
  }
}

/** Made of parts that do not hold on to the page of the listing that they came from. */
function fingerprintOf({ key, size, modifiedAt }: StoredManifest): string {
  return [key.slice(key.lastIndexOf('/') + 1), size, modifiedAt].join(' ');
}

function has(sorted: Uint32Array, hash: number): boolean {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] ?? 0) < hash) low = middle + 1;
    else high = middle;
  }
  return sorted[low] === hash;
}
