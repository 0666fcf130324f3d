import { MiB } from '../../../../common/byte-size.ts';
import { sumOf } from '../../../../common/sum.ts';
import type { StoredSSTable } from '../../../../openapi/node-api/restore.ts';

/** The SSTables of one directory in the bucket. A batch never mixes two, whose names may clash. */
export interface PoolSource {
  sstables: readonly StoredSSTable[];
  /** The host IDs of the nodes that may load them. */
  loaders: readonly string[];
  /** The database fetches them itself. */
  native: boolean;
}

export interface Batch<Source extends PoolSource> {
  source: Source;
  sstables: StoredSSTable[];
  size: number;
  /** A host ID for each failed attempt. */
  failedOn: string[];
}

// The first download and the last load overlap with nothing, so no batch is a large part of the work.
const BATCHES_FOR_EACH_NODE = 20;
const SMALLEST_BATCH_BYTES = MiB;
const MOST_FILES = 10_000;
const MOST_ATTEMPTS = 5;

/** Hands out a restore's SSTables in batches, and takes back those that fail. */
export class BatchPool<Source extends PoolSource> {
  /** Of the nodes that are still at work. */
  readonly #shards: Map<string, number>;
  readonly #sstablesPerShard: number;
  /** Smallest first, so that the largest is cheap to take. */
  readonly #waiting = new Map<Source, StoredSSTable[]>();
  readonly #taken = new Set<Batch<Source>>();
  readonly #returned = new Set<Batch<Source>>();
  readonly #totalBytes: number;
  #waitingBytes: number;

  /** With `sstablesPerShard` at 0, batches are sized by bytes. */
  constructor(
    sources: readonly Source[],
    shards: ReadonlyMap<string, number>,
    sstablesPerShard: number,
  ) {
    this.#shards = new Map(shards);
    this.#sstablesPerShard = sstablesPerShard;
    for (const source of sources.filter(({ sstables }) => sstables.length > 0)) {
      this.#waiting.set(
        source,
        source.sstables.toSorted((a, b) => a.size - b.size),
      );
    }
    this.#totalBytes = this.#waitingBytes = sumOf(this.#waiting.values(), bytesOf);
  }

  /** Undefined if there is nothing for the node just now. */
  take(hostId: string): Batch<Source> | undefined {
    const shards = this.#shards.get(hostId);
    if (shards === undefined) return undefined;
    const batch =
      [...this.#returned].find((returned) => this.#isNextToTry(hostId, returned)) ??
      this.#cut(hostId, shards);
    if (!batch) return undefined;
    this.#returned.delete(batch);
    this.#taken.add(batch);
    return batch;
  }

  /** Whether a batch may yet come the node's way. */
  mayHaveWorkFor(hostId: string): boolean {
    const open = [...this.#taken, ...this.#returned].filter(hasAttemptsLeft);
    const sources = [...this.#waiting.keys(), ...open.map(({ source }) => source)];
    return this.#shards.has(hostId) && sources.some(({ loaders }) => loaders.includes(hostId));
  }

  get isBusy(): boolean {
    return this.#taken.size > 0;
  }

  finish(batch: Batch<Source>): void {
    this.#taken.delete(batch);
  }

  giveBack(batch: Batch<Source>, failedOn: string): void {
    batch.failedOn.push(failedOn);
    this.#taken.delete(batch);
    this.#returned.add(batch);
  }

  /** The node gets nothing more, and no batch waits for it. */
  retire(hostId: string): void {
    this.#shards.delete(hostId);
  }

  /** What has not been loaded. */
  remaining(): Pick<Batch<Source>, 'source' | 'sstables'>[] {
    const waiting = Array.from(this.#waiting, ([source, sstables]) => ({ source, sstables }));
    return [...this.#returned, ...this.#taken, ...waiting];
  }

  /** A node tries a batch again only when every other one has failed it as often. */
  #isNextToTry(hostId: string, batch: Batch<Source>): boolean {
    const failures = (node: string): number => batch.failedOn.filter((id) => id === node).length;
    const candidates = batch.source.loaders.filter((node) => this.#shards.has(node));
    return (
      hasAttemptsLeft(batch) &&
      candidates.includes(hostId) &&
      candidates.every((node) => failures(node) >= failures(hostId))
    );
  }

  /** Starts from the largest SSTable left, so that only small ones remain to even out the end. */
  #cut(hostId: string, shards: number): Batch<Source> | undefined {
    let source: Source | undefined;
    let left: StoredSSTable[] = [];
    for (const [candidate, sstables] of this.#waiting) {
      const isLarger = (sstables.at(-1)?.size ?? 0) > (left.at(-1)?.size ?? -1);
      if (isLarger && candidate.loaders.includes(hostId)) [source, left] = [candidate, sstables];
    }
    if (!source) return undefined;

    // A shard loads whole SSTables, so they go in rounds of one for each shard.
    const sstables = left.splice(-shards);
    const mostBytes = this.#mostBytes(shards);
    let size = bytesOf(sstables);
    let files = filesOf(sstables);
    while (left.length > 0) {
      const round = left.slice(-shards);
      const fits =
        this.#sstablesPerShard > 0 && !source.native
          ? sstables.length < this.#sstablesPerShard * shards
          : size + bytesOf(round) <= mostBytes;
      const isRemainder = round.length < shards;
      if (!(fits || isRemainder) || files + filesOf(round) > MOST_FILES) break;
      sstables.push(...left.splice(-shards));
      size += bytesOf(round);
      files += filesOf(round);
    }
    if (left.length === 0) this.#waiting.delete(source);
    this.#waitingBytes -= size;
    return { source, sstables, size, failedOn: [] };
  }

  /** Batches shrink towards the end, so that all nodes finish together. */
  #mostBytes(shards: number): number {
    const share = shards / sumOf(this.#shards.values(), (count) => count);
    const bytes = Math.min(this.#totalBytes / BATCHES_FOR_EACH_NODE, this.#waitingBytes / 3);
    return Math.max(bytes * share, SMALLEST_BATCH_BYTES);
  }
}

function hasAttemptsLeft({ failedOn }: Batch<PoolSource>): boolean {
  return failedOn.length < MOST_ATTEMPTS;
}

export function bytesOf(sstables: readonly { size: number }[]): number {
  return sumOf(sstables, ({ size }) => size);
}

function filesOf(sstables: readonly StoredSSTable[]): number {
  return sumOf(sstables, ({ fileCount }) => fileCount);
}
