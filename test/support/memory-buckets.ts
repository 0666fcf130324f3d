import type { ObjectLocks, Protection } from '../../agent/bucket/bucket.ts';
import { DriverBucket } from '../../agent/bucket/driver-bucket.ts';
import type { Driver } from '../../agent/bucket/driver.ts';
import { GrantedAccess } from '../../agent/bucket/granted-access.ts';
import type { Buckets } from '../../agent/bucket/open-bucket.ts';
import { withPrefix } from '../../agent/bucket/prefixed-bucket.ts';
import { needsOverride } from '../../agent/bucket/retention-change.ts';
import { noSuchBucket, noSuchObject, ObjectArchived } from '../../agent/bucket/store-errors.ts';
import { formatStorage, type Location } from '../../common/backup-format/location.ts';
import { conflict } from '../../common/errors.ts';

export interface MemoryObject extends Partial<Protection> {
  bytes: Buffer;
  modifiedAt: number;
  archive?: 'frozen' | 'thawed';
}

export interface BucketCall {
  /** As in `s3:backups`. */
  bucket: string;
  /** `list` is one page and `delete` one object, so that a fault can fall inside either. */
  operation: 'open' | 'put' | 'get' | 'stat' | 'list' | 'copy' | 'delete' | 'lock';
  /** With the location's prefix. For `copy`, the target. */
  key: string;
}

const PAGE_SIZE = 50;

/** Buckets in memory, for model tests. Nothing is retried, and locks behave as on GCS. */
export class MemoryBuckets implements Buckets {
  /** Throw to fail a call before it has any effect; wait to hold it up. */
  beforeCall?: (call: BucketCall) => void | Promise<void>;
  /** Throw to lose the reply of a call that took effect. */
  afterCall?: (call: BucketCall) => void | Promise<void>;
  readonly #buckets = new Map<string, Map<string, MemoryObject>>();
  readonly #now: () => number;

  constructor(now = () => Date.now()) {
    this.#now = now;
  }

  /** Makes a bucket (`s3:backups`) unless it exists, and gives its objects to read or damage. */
  create(name: string) {
    if (!this.#buckets.has(name)) this.#buckets.set(name, new Map());
    return this.#buckets.get(name)!;
  }

  async open(location: Location) {
    const name = formatStorage({ ...location, prefix: '' });
    const objects = this.#buckets.get(name);
    if (!objects) throw noSuchBucket();
    await this.beforeCall?.({ bucket: name, operation: 'open', key: location.prefix });
    const driver = this.#driver(name, objects, ['s3', 'gcs'].includes(location.provider));
    return withPrefix(
      new DriverBucket(name, driver, { attempts: 1, firstWaitMs: 0 }, new GrantedAccess()),
      location.prefix,
    );
  }

  #driver(bucket: string, objects: Map<string, MemoryObject>, hasLocks: boolean): Driver {
    const call = async <Result>(
      operation: BucketCall['operation'],
      key: string,
      work: () => Result,
    ) => {
      await this.beforeCall?.({ bucket, operation, key });
      const result = work();
      await this.afterCall?.({ bucket, operation, key });
      return result;
    };
    const existing = (key: string) => {
      if (!objects.has(key)) throw noSuchObject();
      return objects.get(key)!;
    };
    const remove = (key: string) => {
      const { held, retention } = objects.get(key) ?? {};
      if (held || (retention && retention.until > this.#now())) throw conflict(`${key} is locked`);
      objects.delete(key);
    };
    const store = (key: string, bytes: Buffer) => {
      if (bucket.startsWith('azure:') && objects.get(key)?.archive)
        throw new ObjectArchived('azure');
      remove(key);
      objects.set(key, { bytes: Buffer.from(bytes), modifiedAt: this.#now() });
    };
    const describe = (key: string) => {
      const { bytes, modifiedAt, archive } = existing(key);
      return { key, size: bytes.length, modifiedAt, ...(archive && { archived: true as const }) };
    };
    const locks: ObjectLocks = {
      protectionOf: (key) =>
        call('stat', key, () => ({
          retention: existing(key).retention,
          held: existing(key).held ?? false,
        })),
      retain: (key, retention, options = {}) =>
        call('lock', key, () => {
          needsOverride(existing(key).retention, retention, options, this.#now());
          existing(key).retention = retention;
        }),
      setHold: (key, held) => call('lock', key, () => void (existing(key).held = held)),
    };

    return {
      limits: { partSize: 2 ** 20, maxParts: Infinity, partsAtOnce: 1, deleteBatch: 1000 },
      locks: hasLocks ? locks : undefined,
      putWhole: (key, { bytes }) => call('put', key, () => store(key, bytes)),
      async startUpload(key, size) {
        const whole = Buffer.alloc(size);
        return {
          sendPart: async ({ bytes, offset }) => void bytes.copy(whole, offset),
          commit: () => call('put', key, () => store(key, whole)),
          abort: async () => undefined,
        };
      },
      read: (key, offset) =>
        call('get', key, () => {
          const { bytes, archive } = existing(key);
          if (archive === 'frozen') throw new ObjectArchived('s3');
          const body = (async function* () {
            yield bytes.subarray(offset);
          })();
          return { size: bytes.length, version: '', body };
        }),
      stat: (key) => call('stat', key, () => (objects.has(key) ? describe(key) : undefined)),
      listPage: ({ prefix, oneLevel, token = '' }) =>
        call('list', prefix, () => {
          const entries = [...objects.keys()]
            .filter((key) => key.startsWith(prefix))
            .map((key) => (oneLevel && key.slice(0, key.indexOf('/', prefix.length) + 1)) || key);
          const rest = [...new Set(entries)].filter((entry) => entry > token).sort();
          const page = rest.slice(0, PAGE_SIZE);
          return {
            objects: page.filter((entry) => objects.has(entry)).map(describe),
            directories: page.filter((entry) => !objects.has(entry)),
            nextToken: rest.length > PAGE_SIZE ? page.at(-1) : undefined,
          };
        }),
      copy: (from, to) => call('copy', to, () => store(to, existing(from).bytes)),
      async deleteBatch(keys) {
        for (const key of keys) await call('delete', key, () => remove(key));
      },
    };
  }
}
