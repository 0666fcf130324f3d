import { DeleteObjectsCommand, ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { MiB } from '../../../common/byte-size.ts';
import { inContext, messageOf } from '../../../common/errors.ts';
import type { CallOptions, ObjectLocks, StoredObject } from '../bucket.ts';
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
import { undefinedIfAbsent } from '../store-errors.ts';
import { errorForCode, replyOf, S3Connection, type S3Config } from './s3-client.ts';
import { MARKER_TOKEN, parseListing } from './s3-listing.ts';
import { s3Locks } from './s3-locks.ts';
import { S3Writer } from './s3-writer.ts';

const SMALLEST_PART = 5 * MiB;
const MOST_PARTS = 10_000;

/** Amazon S3 and the stores that speak its API. */
export class S3Driver implements Driver {
  readonly limits: Limits;
  readonly locks: ObjectLocks;
  readonly #s3: S3Connection;
  readonly #writer: S3Writer;
  readonly #bucket: string;
  readonly #pageSize: number | undefined;
  #knowsListingV2 = true;

  constructor(config: S3Config, bucket: string, connections: Connections) {
    this.limits = {
      partSize: Math.max(config.chunk_size, SMALLEST_PART),
      maxParts: Math.min(config.max_upload_parts, MOST_PARTS),
      partsAtOnce: config.upload_concurrency,
      deleteBatch: 1000,
    };
    this.#s3 = new S3Connection(config, bucket, connections);
    this.#writer = new S3Writer(this.#s3, config, bucket);
    this.#bucket = bucket;
    this.#pageSize = config.list_chunk;
    this.locks = s3Locks(this.#s3, this.#writer, bucket);
  }

  async renewCredentials(): Promise<void> {
    this.#s3.renewCredentials();
  }

  putWhole(key: string, payload: Payload, options: CallOptions): Promise<void> {
    return this.#writer.putWhole(key, payload, options);
  }

  startUpload(key: string, _size: number, options: CallOptions): Promise<Upload> {
    return this.#writer.startUpload(key, options);
  }

  copy(from: string, to: string, options: SeveralRequests): Promise<void> {
    return this.#writer.copy(from, to, this.limits, options);
  }

  async read(key: string, offset: number, { signal }: CallOptions): Promise<Download> {
    const range = offset > 0 ? `bytes=${offset}-` : undefined;
    const headers = { ...this.#writer.keyHeaders, range };
    const reply = await this.#s3.open({ method: 'GET', key, headers, signal });
    const size = await sizeOfObject(reply, offset, () => this.stat(key, { signal }));
    return { size, version: `${reply.headers.etag}/${size}`, body: reply };
  }

  async stat(key: string, options: CallOptions): Promise<StoredObject | undefined> {
    const head = await this.#writer.head(key, options).catch(undefinedIfAbsent);
    return (
      head && { key, size: head.ContentLength ?? 0, modifiedAt: head.LastModified?.getTime() ?? 0 }
    );
  }

  async listPage(query: ListQuery, options: CallOptions): Promise<ListPage> {
    const { prefix, oneLevel, token } = query;
    const marker = token?.startsWith(MARKER_TOKEN) ? token.slice(MARKER_TOKEN.length) : undefined;
    const isV2 = this.#knowsListingV2 && marker === undefined;
    const parameters = {
      ...(isV2 ? { 'list-type': 2, 'continuation-token': token } : { marker }),
      prefix,
      delimiter: oneLevel ? '/' : undefined,
      'max-keys': this.#pageSize,
    };
    try {
      const { body } = await this.#s3.send({
        method: 'GET',
        query: parameters,
        signal: options.signal,
      });
      return parseListing(body);
    } catch (error) {
      // A store that has only the first version of the call ignores the second, or refuses it.
      const isRefusal =
        replyOf(error).status === 501 || /list-type|ListObjectsV2/i.test(messageOf(error));
      if (!isV2 || token !== undefined || !isRefusal) throw error;
      this.#knowsListingV2 = false;
      return this.listPage(query, options);
    }
  }

  async deleteBatch(keys: readonly string[], { signal }: CallOptions): Promise<void> {
    const command = new DeleteObjectsCommand({
      Bucket: this.#bucket,
      Delete: { Objects: keys.map((Key) => ({ Key })), Quiet: true },
    });
    // The call succeeds even if no object could be deleted.
    const { Errors = [] } = await this.#s3.call((s3) => s3.send(command, { abortSignal: signal }));
    const refusal = Errors.find(({ Code }) => Code !== 'NoSuchKey');
    if (refusal === undefined) return;
    const { Key = '', Code = '', Message = '' } = refusal;
    throw inContext(Key, errorForCode(Code === 'AccessDenied' ? 403 : 400, Code, Message));
  }

  async discardUnfinished(
    Prefix: string,
    startedBefore: number,
    options: CallOptions,
  ): Promise<number> {
    let discarded = 0;
    let after = {};
    for (;;) {
      const command = new ListMultipartUploadsCommand({ Bucket: this.#bucket, Prefix, ...after });
      const page = await this.#s3.call((s3) => s3.send(command, { abortSignal: options.signal }));
      for (const { Key, UploadId, Initiated } of page.Uploads ?? []) {
        if (Initiated === undefined || Initiated.getTime() >= startedBefore) continue;
        await this.#writer.abort(Key, UploadId, options);
        discarded++;
      }
      if (!page.IsTruncated || !page.NextKeyMarker) return discarded;
      after = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
    }
  }
}
