import type { RateLimiter } from './rate-limiter.ts';

/**
 * A place that stores objects: an S3 or GCS bucket, an Azure container or a directory.
 *
 * Keys are paths with `/` between segments, relative to the location's prefix. A call retries
 * passing faults by itself and may be repeated safely. It rejects with the signal's reason once
 * that is aborted, and otherwise with a `DrydockError` that names the location and the key:
 * - `not_found`: the object does not exist (never the bucket: that is `invalid`);
 * - `conflict`: a retention lock or a hold forbids the change;
 * - `unavailable`: the store kept failing, or did not answer.
 */
export interface Bucket {
  /** The location as an operator writes it, for messages. */
  readonly name: string;

  /**
   * Stores a local file or bytes, replacing any object of that key. The object appears whole or not
   * at all, and is durable on return. Memory does not grow with the file. A missing file is `failed`.
   */
  put(key: string, source: Source, options?: PutOptions): Promise<Written>;

  /**
   * The object's bytes in order. A dropped connection is resumed; a short read, or an object that
   * is replaced meanwhile, is an error. A chunk is valid only until the next one is asked for.
   * `object-reads.ts` has the usual ways to consume it.
   */
  get(key: string, options?: GetOptions): AsyncIterable<Buffer>;

  /** Undefined if there is no such object. */
  stat(key: string, options?: CallOptions): Promise<StoredObject | undefined>;

  /**
   * Every object at any depth under a directory (`a/b`, with or without a trailing slash; empty for
   * the root), in no promised order. Segments match whole: `db1` never lists `db10`. An absent
   * directory is empty. A listing that is cut off throws; it never just ends.
   */
  list(directory: string, options?: CallOptions): AsyncIterable<StoredObject>;

  /** Like `list`, but only the bare names of the directories one level down. */
  listDirectories(directory: string, options?: CallOptions): AsyncIterable<string>;

  /** Copies inside the store, at any size, replacing `to`. The copy appears whole or not at all. */
  copy(from: string, to: string, options?: CallOptions): Promise<void>;

  /**
   * Deletes any number of objects, in no promised order. Absent ones count as deleted. If some
   * cannot be deleted, others may have been.
   */
  delete(keys: readonly string[], options?: CallOptions): Promise<void>;

  /**
   * Frees what uploads under a directory left behind when their process was killed, if they began
   * before `startedBefore`. Such remains are never listed. Gives the number of uploads discarded.
   */
  discardUnfinished(
    directory: string,
    startedBefore: number,
    options?: CallOptions,
  ): Promise<number>;

  /** Undefined where the provider has none: Azure and directories. */
  readonly locks?: ObjectLocks;

  /**
   * Set where the agent encrypts. All sizes and checksums are then those of the plain bytes, and
   * `get` rejects with `Undecryptable` for an object that is not an intact file for one of its keys.
   */
  readonly encryption?: Encryption;
}

export interface Encryption {
  /** The first encrypts, and all decrypt. */
  readonly keyIds: readonly string[];

  /** How many bytes the store holds for an object of this size. */
  storedSizeOf(size: number): number;

  /** Which of them an object is for, if any. It reads only the object's start. */
  keyOf(key: string, options?: CallOptions): Promise<string | undefined>;
}

/**
 * Retention locks and holds: GCS object retention and event-based holds, or S3 Object Lock and legal
 * holds. GCS refuses to delete or replace a protected object. S3 keeps the protected version but lets
 * a newer version or a delete marker hide it, so callers ask `protectionOf` first.
 */
export interface ObjectLocks {
  /** A bucket that was not set up for locks has unprotected objects. */
  protectionOf(key: string, options?: CallOptions): Promise<Protection>;

  /**
   * Sets the retention. Extending always works. Shortening an `unlocked` retention, or making it
   * `locked`, needs `override`; a `locked` one can only be extended. A refusal is a `conflict`, and
   * a bucket that was not set up for locks is `invalid`.
   */
  retain(key: string, retention: Retention, options?: RetainOptions): Promise<void>;

  setHold(key: string, held: boolean, options?: CallOptions): Promise<void>;
}

export type Source = Uint8Array | { path: string } | Filler;

/** Bytes that are made as they are sent. */
export interface Filler {
  /** For messages. */
  readonly name: string;
  readonly size: number;
  /** Asked for one piece after another, and from 0 again if an upload has to start anew. */
  fill(buffer: Buffer, offset: number): Promise<void>;
}

export interface Checksum {
  size: number;
  /** Unsigned, as `zlib.crc32` gives it and `Digest.crc32` holds it. */
  crc32: number;
}

export interface Written extends Checksum {
  /** Of the key that encrypted it. */
  keyId?: string;
}

export interface StoredObject {
  key: string;
  size: number;
  /** Milliseconds since the epoch by the store's clock; some stores keep only whole seconds. */
  modifiedAt: number;
  /** Set by listings. It cannot be read, unless somebody has thawed it for a while. */
  archived?: true;
}

export interface Retention {
  mode: 'unlocked' | 'locked';
  /** Milliseconds since the epoch. */
  until: number;
}

export interface Protection {
  /** It may have expired: compare `until` with the time. */
  retention?: Retention;
  held: boolean;
}

export interface CallOptions {
  signal?: AbortSignal;
}

export interface RetainOptions extends CallOptions {
  override?: boolean;
}

export interface TransferOptions extends CallOptions {
  /** Told how many more bytes have moved. Bytes that are sent again count once. */
  onProgress?: (bytes: number) => void;
  /** Share one among all the transfers that the limit is for. */
  rateLimiter?: RateLimiter;
}

export interface GetOptions extends TransferOptions {
  /** Memory to gather large chunks in. Without it, they are as the network delivers them. */
  buffer?: Buffer;
  /** Told which key decrypts it. */
  onKey?: (keyId: string) => void;
}

export interface PutOptions extends TransferOptions {
  /** If the bytes read have another CRC-32, nothing is stored and `ChecksumMismatch` is thrown. */
  expectedCrc32?: number;
  /** Encrypts with this key, in place of the first. */
  keyId?: string;
}
