import { setMaxListeners } from 'node:events';
import { forEachUntilFailure } from '../../common/concurrency.ts';
import { failed, inContext, invalid } from '../../common/errors.ts';
import type {
  Bucket,
  CallOptions,
  Checksum,
  GetOptions,
  ObjectLocks,
  PutOptions,
  Source,
  StoredObject,
} from './bucket.ts';
import { ChecksumMismatch } from './checksum.ts';
import { download } from './download.ts';
import type { Driver, ListPage, Retry } from './driver.ts';
import type { GrantedAccess } from './granted-access.ts';
import { retrying, type RetryPolicy } from './retry.ts';
import { upload } from './upload.ts';

const DELETE_BATCHES_AT_ONCE = 4;

/** A whole `Bucket` from a provider's single requests. */
export class DriverBucket implements Bucket {
  readonly name: string;
  readonly locks?: ObjectLocks;
  readonly #driver: Driver;
  readonly #policy: RetryPolicy;
  readonly #access: GrantedAccess;

  constructor(name: string, driver: Driver, policy: RetryPolicy, access: GrantedAccess) {
    this.#access = access;
    this.name = name;
    this.#driver = driver;
    this.#policy = policy;
    const { locks } = driver;
    if (locks === undefined) return;
    this.locks = {
      protectionOf: (key, options = {}) =>
        this.#request('read the lock of', key, options, () => locks.protectionOf(key, options)),
      retain: (key, retention, options = {}) =>
        this.#request('lock', key, options, () => locks.retain(key, retention, options)),
      setHold: (key, held, options = {}) =>
        this.#request('change the hold on', key, options, () => locks.setHold(key, held, options)),
    };
  }

  put(key: string, source: Source, options: PutOptions = {}): Promise<Checksum> {
    return this.#requests('write', key, options, (retry) =>
      upload(this.#driver, key, source, { ...options, retry }),
    );
  }

  async *get(key: string, options: GetOptions = {}): AsyncGenerator<Buffer> {
    shareSignal(options);
    try {
      yield* download(this.#driver, checkedKey(key), this.#policy, options);
      this.#access.note('read');
    } catch (error) {
      throw this.#explain('read', key, options, error);
    }
  }

  stat(key: string, options: CallOptions = {}): Promise<StoredObject | undefined> {
    return this.#request('look up', key, options, () => this.#driver.stat(key, options));
  }

  async *list(directory: string, options: CallOptions = {}): AsyncGenerator<StoredObject> {
    for await (const page of this.#pages(prefixOf(directory), false, options)) {
      // Consoles and sync tools leave empty objects that stand for folders.
      yield* page.objects.filter(({ key }) => !key.endsWith('/'));
    }
  }

  async *listDirectories(directory: string, options: CallOptions = {}): AsyncGenerator<string> {
    const prefix = prefixOf(directory);
    const seen = new Set(['']);
    for await (const page of this.#pages(prefix, true, options)) {
      for (const name of page.directories.map((path) => path.slice(prefix.length, -1))) {
        if (!seen.has(name)) yield name;
        seen.add(name);
      }
    }
  }

  copy(from: string, to: string, options: CallOptions = {}): Promise<void> {
    return this.#requests(`copy ${from} to`, to, options, (retry) =>
      this.#driver.copy(checkedKey(from), to, { ...options, retry }),
    );
  }

  async delete(keys: readonly string[], options: CallOptions = {}): Promise<void> {
    const size = this.#driver.limits.deleteBatch;
    const batches = Array.from({ length: Math.ceil(keys.length / size) }, (_, index) =>
      keys.slice(index * size, (index + 1) * size).map(checkedKey),
    );
    // After a failure no batch starts: each would use up its retries on a store that is down.
    await forEachUntilFailure(
      batches,
      (batch) =>
        this.#request('delete from', '', options, () => this.#driver.deleteBatch(batch, options)),
      DELETE_BATCHES_AT_ONCE,
    );
  }

  discardUnfinished(
    directory: string,
    startedBefore: number,
    options: CallOptions = {},
  ): Promise<number> {
    const prefix = prefixOf(directory);
    return this.#request(
      'discard unfinished uploads in',
      prefix,
      options,
      async () => (await this.#driver.discardUnfinished?.(prefix, startedBefore, options)) ?? 0,
    );
  }

  async *#pages(prefix: string, oneLevel: boolean, options: CallOptions): AsyncGenerator<ListPage> {
    let token: string | undefined;
    do {
      const page = await this.#request('list', prefix, options, async () => {
        const reply = await this.#driver.listPage({ prefix, oneLevel, token }, options);
        if (token !== undefined && reply.nextToken === token) {
          throw failed('the store keeps sending the same page');
        }
        return reply;
      });
      yield page;
      token = page.nextToken;
    } while (token !== undefined);
  }

  #request<Result>(
    verb: string,
    key: string,
    options: CallOptions,
    attempt: () => Promise<Result>,
  ): Promise<Result> {
    return this.#requests(verb, key, options, (retry) => retry(attempt));
  }

  async #requests<Result>(
    verb: string,
    key: string,
    options: CallOptions,
    work: (retry: Retry) => Promise<Result>,
  ): Promise<Result> {
    shareSignal(options);
    try {
      checkedKey(key);
      const result = await work(retrying(this.#policy, options.signal));
      this.#access.note(verb);
      return result;
    } catch (error) {
      throw this.#explain(verb, key, options, error);
    }
  }

  #explain(verb: string, key: string, { signal }: CallOptions, error: unknown): unknown {
    if (signal?.aborted) return signal.reason;
    if (error instanceof ChecksumMismatch) return error;
    return inContext(
      `cannot ${verb} ${this.name}${key === '' ? '' : `/${key}`}`,
      this.#access.judge(verb, error),
    );
  }
}

// Every request of a job listens to its one signal, and Node warns of a leak from the eleventh on.
function shareSignal({ signal }: CallOptions): void {
  if (signal) setMaxListeners(0, signal);
}

function prefixOf(directory: string): string {
  return directory === '' || directory.endsWith('/') ? directory : `${directory}/`;
}

// Keys are built from manifests, which anybody with the bucket's credentials may have written.
function checkedKey(key: string): string {
  if (/(^|\/)\.\.?(\/|$)|^\//.test(key)) {
    throw invalid(`invalid object key ${JSON.stringify(key)}: it must stay inside the bucket`);
  }
  return key;
}
