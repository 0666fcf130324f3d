import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { KiB } from '../../../common/byte-size.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { failed, kindOf } from '../../../common/errors.ts';
import type { CallOptions, ObjectLocks, StoredObject } from '../bucket.ts';
import { md5Base64 } from '../checksum.ts';
import type { Connections } from '../connections.ts';
import type {
  Download,
  Driver,
  Limits,
  ListPage,
  ListQuery,
  Payload,
  SeveralRequests,
  Upload,
} from '../driver.ts';
import { sizeOfObject } from '../http-exchange.ts';
import { noSuchBucket, undefinedIfAbsent } from '../store-errors.ts';
import { GcsClient } from './gcs-client.ts';
import type { GcsConfig } from './gcs-credentials.ts';
import { gcsLocks } from './gcs-locks.ts';
import { ResumableUpload } from './resumable-upload.ts';

const PART_UNIT = 256 * KiB;

const objectResource = z
  .object({ name: z.string(), size: z.coerce.number().default(0), timeCreated: z.string() })
  .transform(({ name, size, timeCreated }) => ({
    key: name,
    size,
    modifiedAt: Date.parse(timeCreated),
  }));

const listing = z.object({
  kind: z.literal('storage#objects'),
  items: z.array(objectResource).nullish(),
  prefixes: z.array(z.string()).nullish(),
  nextPageToken: z.string().optional(),
});

const rewriteProgress = z.object({ done: z.boolean(), rewriteToken: z.string().optional() });

/** Google Cloud Storage. */
export class GcsDriver implements Driver {
  readonly limits: Limits;
  readonly locks: ObjectLocks;
  readonly #gcs: GcsClient;
  readonly #config: GcsConfig;
  readonly #bucket: string;
  readonly #acl: string | undefined;

  constructor(config: GcsConfig, bucket: string, connections: Connections) {
    const partSize = Math.ceil(config.chunk_size / PART_UNIT) * PART_UNIT;
    this.limits = { partSize, maxParts: Infinity, partsAtOnce: 1, deleteBatch: 16 };
    this.#gcs = new GcsClient(config, connections);
    this.#config = config;
    this.#bucket = bucket;
    this.#acl = config.bucket_policy_only ? undefined : config.object_acl;
    this.locks = gcsLocks(this.#gcs, (key) => this.#pathOf(key));
  }

  async renewCredentials(): Promise<void> {
    this.#gcs.renewCredentials();
  }

  async putWhole(key: string, { bytes }: Payload, { signal }: CallOptions): Promise<void> {
    const boundary = randomUUID();
    const metadata = JSON.stringify({ ...this.#metadataOf(key), md5Hash: md5Base64(bytes) });
    const opening = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
    await this.#gcs
      .call({
        method: 'POST',
        path: `/upload/storage/v1/b/${this.#bucket}/o`,
        query: { uploadType: 'multipart', predefinedAcl: this.#acl },
        headers: { 'content-type': `multipart/related; boundary=${boundary}` },
        body: [
          Buffer.from(
            `${opening('application/json')}${metadata}\r\n${opening('application/octet-stream')}`,
          ),
          bytes,
          Buffer.from(`\r\n--${boundary}--`),
        ],
        signal,
      })
      .catch(bucketAbsent);
  }

  async startUpload(key: string, size: number, { signal }: CallOptions): Promise<Upload> {
    const { headers } = await this.#gcs
      .call({
        method: 'POST',
        path: `/upload/storage/v1/b/${this.#bucket}/o`,
        query: { uploadType: 'resumable', name: key, predefinedAcl: this.#acl },
        headers: { 'x-upload-content-length': String(size) },
        json: this.#metadataOf(key),
        signal,
      })
      .catch(bucketAbsent);
    if (headers.location === undefined) throw failed('GCS named no upload session');
    return new ResumableUpload(this.#gcs, headers.location, size);
  }

  async read(key: string, offset: number, { signal }: CallOptions): Promise<Download> {
    const reply = await this.#gcs.open({
      method: 'GET',
      path: this.#pathOf(key),
      query: { alt: 'media' },
      headers: offset > 0 ? { range: `bytes=${offset}-` } : {},
      signal,
    });
    const size = await sizeOfObject(reply, offset, () => this.stat(key, { signal }));
    return { size, version: `${String(reply.headers['x-goog-generation'])}/${size}`, body: reply };
  }

  stat(key: string, { signal }: CallOptions): Promise<StoredObject | undefined> {
    return this.#gcs
      .callFor(objectResource, { method: 'GET', path: this.#pathOf(key), signal })
      .catch(undefinedIfAbsent);
  }

  async listPage(
    { prefix, oneLevel, token }: ListQuery,
    { signal }: CallOptions,
  ): Promise<ListPage> {
    const query = {
      prefix,
      delimiter: oneLevel ? '/' : undefined,
      pageToken: token,
      maxResults: this.#config.list_chunk ?? 1000,
      fields: 'kind,nextPageToken,prefixes,items(name,size,timeCreated)',
    };
    const page = await this.#gcs
      .callFor(listing, { method: 'GET', path: `/storage/v1/b/${this.#bucket}/o`, query, signal })
      .catch(bucketAbsent);
    return {
      objects: page.items ?? [],
      directories: page.prefixes ?? [],
      nextToken: page.nextPageToken || undefined,
    };
  }

  /** A large object, or one that changes its storage class, takes several calls. */
  async copy(from: string, to: string, { retry, signal }: SeveralRequests): Promise<void> {
    const path = `${this.#pathOf(from)}/rewriteTo/b/${this.#bucket}/o/${encodeURIComponent(to)}`;
    let progress: z.output<typeof rewriteProgress> = { done: false };
    while (!progress.done) {
      const query = { rewriteToken: progress.rewriteToken, destinationPredefinedAcl: this.#acl };
      const json = this.#metadataOf(to);
      progress = await retry(() =>
        this.#gcs.callFor(rewriteProgress, { method: 'POST', path, query, json, signal }),
      );
      if (!progress.done && !progress.rewriteToken)
        throw failed('GCS neither finished the copy nor said how to go on');
    }
  }

  async deleteBatch(keys: readonly string[], { signal }: CallOptions): Promise<void> {
    await mapSettled(keys, (key) =>
      this.#gcs
        .call({ method: 'DELETE', path: this.#pathOf(key), signal })
        .catch(undefinedIfAbsent),
    );
  }

  #pathOf(key: string): string {
    return `/storage/v1/b/${this.#bucket}/o/${encodeURIComponent(key)}`;
  }

  #metadataOf(name: string): object {
    return {
      name,
      contentType: 'application/octet-stream',
      storageClass: this.#config.storage_class,
    };
  }
}

/** For calls that name no existing object. */
function bucketAbsent(error: unknown): never {
  throw kindOf(error) === 'not_found' ? noSuchBucket(error) : error;
}
