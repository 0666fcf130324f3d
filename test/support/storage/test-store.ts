import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { bucketConfigKeys } from '../../../agent/bucket/config.ts';
import { createBuckets, type BucketsOptions } from '../../../agent/bucket/open-bucket.ts';
import { withEncryption } from '../../../agent/bucket/with-encryption.ts';
import { parseLocation, type Provider } from '../../../common/backup-format/location.ts';
import { KeyFile, newKey } from '../age.ts';

export type ConfigSections = Record<string, Record<string, unknown>>;

/** A store on loopback, fake or real. */
export interface TestStore {
  provider: Provider;
  /** The sections of an agent's config file that lead to it. */
  config: ConfigSections;
  /** With it, every location is encrypted. */
  keyFile?: KeyFile;
  createBucket(name: string, options?: { locks?: boolean }): Promise<void>;
  stop(): Promise<void>;
}

export async function startDirectoryStore() {
  const path = await mkdtemp(join(tmpdir(), 'drydock-store-'));
  return {
    provider: 'localstorage' as const,
    path,
    config: { localstorage: { path } },
    createBucket: (name: string) => mkdir(join(path, name)),
    stop: () => rm(path, { recursive: true, force: true }),
  };
}

/** The store's config with some keys changed. */
function configOf(store: TestStore, changes: ConfigSections = {}) {
  const names = Object.keys({ ...store.config, ...changes });
  return Object.fromEntries(
    names.map((name) => [name, { ...store.config[name], ...changes[name] }]),
  );
}

export function bucketsOf(
  store: TestStore,
  changes: ConfigSections = {},
  options: BucketsOptions = {},
) {
  const config = z.strictObject(bucketConfigKeys).parse(configOf(store, changes));
  return createBuckets(config, { firstRetryWaitMs: 1, ...options });
}

export function openIn(store: TestStore, path: string, changes?: ConfigSections) {
  const location = `${store.provider}:${path}`;
  const { encryption = [] } = store.keyFile?.configFor(location) ?? {};
  return withEncryption(bucketsOf(store, changes), encryption).open(parseLocation(location));
}

export function encrypted(start: () => Promise<TestStore>) {
  return async (): Promise<TestStore> => {
    const store = await start();
    const keyFile = new KeyFile().write(await newKey());
    return {
      provider: store.provider,
      config: store.config,
      keyFile,
      createBucket: (name, options) => store.createBucket(name, options),
      stop: () => store.stop().finally(() => keyFile.remove()),
    };
  };
}

let bucketCount = 0;

export async function newBucketName(store: TestStore, options?: { locks?: boolean }) {
  const name = `bucket-${++bucketCount}`;
  await store.createBucket(name, options);
  return name;
}

export async function collect<Item>(items: AsyncIterable<Item>) {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}
