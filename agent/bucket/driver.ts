import type { CallOptions, GetOptions, ObjectLocks, StoredObject } from './bucket.ts';

/**
 * One provider's requests, each tried once. `DriverBucket` builds a `Bucket` from them, so that
 * parts, checksums, rate limits and paging are written once. Errors have the kinds that `Bucket`
 * describes, where `unavailable` asks for another try.
 */
export interface Driver {
  readonly limits: Limits;
  putWhole(key: string, payload: Payload, options: CallOptions): Promise<void>;
  startUpload(key: string, size: number, options: CallOptions): Promise<Upload>;
  read(
    key: string,
    offset: number,
    options: Pick<GetOptions, 'signal' | 'buffer'>,
  ): Promise<Download>;
  stat(key: string, options: CallOptions): Promise<StoredObject | undefined>;
  /** Fails with `invalid` if the bucket does not exist or the credentials are refused. */
  listPage(query: ListQuery, options: CallOptions): Promise<ListPage>;
  copy(from: string, to: string, options: SeveralRequests): Promise<void>;
  /** At most `limits.deleteBatch` keys. */
  deleteBatch(keys: readonly string[], options: CallOptions): Promise<void>;
  /** Absent where the provider expires unfinished uploads by itself. */
  discardUnfinished?(prefix: string, startedBefore: number, options: CallOptions): Promise<number>;
  /** Reads files and fetches tokens anew, for every later request. */
  renewCredentials?(): Promise<void>;
  readonly locks?: ObjectLocks;
}

export interface SeveralRequests extends CallOptions {
  /** The driver passes each request through this, so that a fault repeats only that one. */
  retry: Retry;
}

export type Retry = <Result>(attempt: () => Promise<Result>) => Promise<Result>;

export interface Limits {
  /** Anything up to this size is sent in one request. */
  partSize: number;
  maxParts: number;
  /** For one file. At 1, parts are sent in order. */
  partsAtOnce: number;
  deleteBatch: number;
}

/** An object on its way, which nobody sees before `commit`. */
export interface Upload {
  /** May be repeated. A driver that takes parts in order may commit with the last one. */
  sendPart(part: Part, options: CallOptions): Promise<void>;
  /** May be repeated. */
  commit(options: CallOptions): Promise<void>;
  abort(options: CallOptions): Promise<void>;
}

export interface Payload {
  bytes: Buffer;
  crc32: number;
}

export interface Part extends Payload {
  /** From 0. */
  index: number;
  offset: number;
}

export interface Download {
  /** Of the whole object. */
  size: number;
  /** Changes when the object is replaced. */
  version: string;
  /** From the offset on. It may end early or fail; ending the iteration frees the connection. */
  body: AsyncIterable<Buffer>;
}

export interface ListQuery {
  /** Empty, or ending in `/`. */
  prefix: string;
  oneLevel: boolean;
  token?: string;
}

export interface ListPage {
  objects: StoredObject[];
  /** With `oneLevel`: whole prefixes, ending in `/`. */
  directories: string[];
  nextToken?: string;
}
