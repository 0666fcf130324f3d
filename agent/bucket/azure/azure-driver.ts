import type { Readable } from 'node:stream';
import type {
  BlobHierarchyListSegment,
  BlockBlobClient,
  ContainerClient,
} from '@azure/storage-blob';
import { mapSettled } from '../../../common/concurrency.ts';
import { codeOf, failed, unavailable } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { CallOptions, StoredObject } from '../bucket.ts';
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
import { cutOffListing, noSuchObject, undefinedIfAbsent } from '../store-errors.ts';
import { connectToContainer, translate, type AzureConfig } from './azure-container.ts';
import { BlockUpload, bodyOf, md5 } from './block-upload.ts';

interface BlobProperties {
  contentLength?: number;
  lastModified?: Date;
  copyStatus?: string;
  accessTier?: string;
}

const MOST_BLOCKS = 50_000;
const LONGEST_COPY_POLL_MS = 5 * SECOND;

export async function openAzure(
  config: AzureConfig,
  container: string,
  connections: Connections,
): Promise<Driver> {
  const connect = (): Promise<ContainerClient> =>
    connectToContainer(config, container, connections);
  return new AzureDriver(config, await connect(), connect);
}

/** Block blobs in one container. */
class AzureDriver implements Driver {
  readonly limits: Limits;
  readonly #config: AzureConfig;
  readonly #connect: () => Promise<ContainerClient>;
  #container: ContainerClient;

  constructor(
    config: AzureConfig,
    container: ContainerClient,
    connect: () => Promise<ContainerClient>,
  ) {
    this.limits = {
      partSize: config.chunk_size,
      maxParts: MOST_BLOCKS,
      partsAtOnce: 2,
      deleteBatch: 16,
    };
    this.#config = config;
    this.#container = container;
    this.#connect = connect;
  }

  async renewCredentials(): Promise<void> {
    this.#container = await this.#connect();
  }

  async putWhole(key: string, { bytes }: Payload, { signal }: CallOptions): Promise<void> {
    await this.#blob(key)
      .upload(bodyOf(bytes), bytes.length, {
        abortSignal: signal,
        tier: this.#config.access_tier,
        blobHTTPHeaders: { blobContentMD5: md5(bytes) },
      })
      .catch(translate);
  }

  async startUpload(key: string): Promise<Upload> {
    return new BlockUpload(() => this.#blob(key), this.#config.access_tier);
  }

  async read(key: string, offset: number, { signal }: CallOptions): Promise<Download> {
    // The public `download` wraps the reply in a stream of its own, which `gather` cannot tap.
    const reply = await this.#blob(key)
      ['storageClientContext'].blob.download({
        abortSignal: signal,
        range: offset > 0 ? `bytes=${offset}-` : undefined,
      })
      .catch(translate);
    const body = reply.readableStreamBody as Readable;
    if (!isWhole(reply) || reply.contentLength === undefined) {
      body.on('error', () => undefined).destroy();
      throw isWhole(reply) ? unavailable('the reply has no Content-Length') : noSuchObject();
    }
    const size = offset + reply.contentLength;
    return { size, version: `${reply.etag}/${size}`, body };
  }

  async stat(key: string, { signal }: CallOptions): Promise<StoredObject | undefined> {
    const properties = await this.#blob(key)
      .getProperties({ abortSignal: signal })
      .catch(translate)
      .catch(undefinedIfAbsent);
    return properties && isWhole(properties) ? objectOf(key, properties) : undefined;
  }

  async listPage(
    { prefix, oneLevel, token }: ListQuery,
    { signal }: CallOptions,
  ): Promise<ListPage> {
    const options = { prefix, includeCopy: true, abortSignal: signal };
    const paging = { continuationToken: token, maxPageSize: this.#config.list_chunk };
    const pages = oneLevel
      ? this.#container.listBlobsByHierarchy('/', options).byPage(paging)
      : this.#container.listBlobsFlat(options).byPage(paging);
    const page = await pages.next().catch(translate);
    // NextMarker ends every listing, and is empty in the last page.
    if (page.done || page.value.continuationToken === undefined) throw cutOffListing();
    const { continuationToken } = page.value;
    const segment: BlobHierarchyListSegment = page.value.segment;
    return {
      objects: segment.blobItems
        .filter(({ properties }) => isWhole(properties))
        .map(({ name, properties }) => objectOf(name, properties)),
      directories: segment.blobPrefixes?.map(({ name }) => name) ?? [],
      nextToken: continuationToken || undefined,
    };
  }

  /** Azure copies in the background, at any size. */
  async copy(from: string, to: string, { retry, signal }: SeveralRequests): Promise<void> {
    const target = this.#blob(to);
    const state = (): Promise<BlobProperties & { copyStatusDescription?: string }> =>
      retry(() => target.getProperties({ abortSignal: signal }).catch(translate));
    const options = { abortSignal: signal, tier: this.#config.access_tier };
    await retry(() =>
      target.beginCopyFromURL(this.#blob(from).url, options).catch((error: unknown) => {
        // An earlier try started it, and its reply was lost.
        if (codeOf(error) !== 'PendingCopyOperation') translate(error);
      }),
    );
    let copy = await state();
    for (let waitMs = 50; copy.copyStatus === 'pending'; waitMs *= 2) {
      await systemClock.sleep(Math.min(waitMs, LONGEST_COPY_POLL_MS), signal);
      copy = await state();
    }
    if (isWhole(copy)) return;
    await retry(() => this.deleteBatch([to], { signal }));
    throw failed(`the copy ${copy.copyStatus}: ${copy.copyStatusDescription}`);
  }

  async deleteBatch(keys: readonly string[], { signal }: CallOptions): Promise<void> {
    await mapSettled(keys, (key) =>
      this.#blob(key)
        .delete({ abortSignal: signal, deleteSnapshots: 'include' })
        .catch(translate)
        .catch(undefinedIfAbsent),
    );
  }

  #blob(key: string): BlockBlobClient {
    return this.#container.getBlockBlobClient(key);
  }
}

/** A copy that is pending, or has failed, shows as an empty blob. */
function isWhole({ copyStatus }: BlobProperties): boolean {
  return copyStatus === undefined || copyStatus === 'success';
}

function objectOf(
  key: string,
  { contentLength = 0, lastModified, accessTier }: BlobProperties,
): StoredObject {
  const object = { key, size: contentLength, modifiedAt: lastModified?.getTime() ?? 0 };
  return accessTier === 'Archive' ? { ...object, archived: true } : object;
}
