import { randomUUID } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CopyObjectCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
  UploadPartCopyCommand,
  type CompletedPart,
  type CreateMultipartUploadRequest,
  type HeadObjectOutput,
  type HeadObjectRequest,
} from '@aws-sdk/client-s3';
import { GiB } from '../../../common/byte-size.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { failed, kindOf, messageOf } from '../../../common/errors.ts';
import type { CallOptions } from '../bucket.ts';
import { md5Base64 } from '../checksum.ts';
import type { Limits, Payload, SeveralRequests, Upload } from '../driver.ts';
import { undefinedIfAbsent } from '../store-errors.ts';
import { commitOrAbort, partSizeFor } from '../upload.ts';
import { replyOf, type S3Config, type S3Connection } from './s3-client.ts';

/** With `both`, the reply shows whether the store checks CRC-32, which costs nothing more to make. */
type Digest = 'crc32' | 'md5' | 'both';
type Headers = Record<string, string | undefined>;
type Target = Pick<
  HeadObjectRequest,
  'Bucket' | 'Key' | 'SSECustomerAlgorithm' | 'SSECustomerKey' | 'SSECustomerKeyMD5'
>;

interface Multipart extends Pick<Upload, 'commit' | 'abort'> {
  target: Target & { UploadId: string | undefined };
  parts: CompletedPart[];
}

const LARGEST_COPY = 5 * GiB;
const COPY_PARTS_AT_ONCE = 4;
const UPLOAD_MARK = 'drydock-upload';
const CRC32_HEADER = 'x-amz-checksum-crc32';
const ABOUT_CHECKSUMS = /checksum|crc-?32|header/i;

/** Everything that makes an object in S3. */
export class S3Writer {
  /** `target`'s customer key, for direct requests. */
  readonly keyHeaders: Headers;
  readonly #s3: S3Connection;
  readonly #config: S3Config;
  readonly #bucket: string;
  /** What new uploads use. Each keeps its own, since S3 takes no mix of parts. */
  readonly #usual: { digest: Digest };

  constructor(s3: S3Connection, config: S3Config, bucket: string) {
    this.#s3 = s3;
    this.#config = config;
    this.#bucket = bucket;
    this.keyHeaders = customerKeyHeaders(config);
    // Some stores ignore CRC-32. Without TLS nothing else would notice bytes changed on the way.
    const isPlain = config.endpoint?.startsWith('http://');
    this.#usual = { digest: config.disable_checksum ? (isPlain ? 'both' : 'crc32') : 'md5' };
  }

  /** An object's address, with the customer's key that every request for it must carry. */
  target(key: string): Target {
    return {
      Bucket: this.#bucket,
      Key: key,
      SSECustomerAlgorithm: this.#config.sse_customer_algorithm,
      SSECustomerKey: this.#config.sse_customer_key,
      SSECustomerKeyMD5: this.#config.sse_customer_key_md5,
    };
  }

  head(key: string, { signal }: CallOptions): Promise<HeadObjectOutput> {
    return this.#s3.call((s3) =>
      s3.send(new HeadObjectCommand(this.target(key)), { abortSignal: signal }),
    );
  }

  async putWhole(key: string, payload: Payload, { signal }: CallOptions): Promise<void> {
    const { acl, storage_class, server_side_encryption, sse_kms_key_id } = this.#config;
    await this.#withDigest(this.#usual, async (digest) => {
      const headers: Headers = {
        ...this.keyHeaders,
        ...digestHeaders(payload, digest),
        'content-type': 'application/octet-stream',
        'x-amz-acl': acl,
        'x-amz-storage-class': storage_class,
        'x-amz-server-side-encryption': server_side_encryption,
        'x-amz-server-side-encryption-aws-kms-key-id': sse_kms_key_id,
      };
      const reply = await this.#s3.send({
        method: 'PUT',
        key,
        headers,
        body: payload.bytes,
        signal,
      });
      if (digest === 'both' && this.#usual.digest === 'both')
        this.#usual.digest =
          reply.headers[CRC32_HEADER] === headers[CRC32_HEADER] ? 'crc32' : 'md5';
    });
  }

  async startUpload(key: string, options: CallOptions): Promise<Upload> {
    const own: { digest: Digest } = { digest: this.#usual.digest === 'crc32' ? 'crc32' : 'md5' };
    const upload = await this.#withDigest(own, (digest) =>
      this.#begin(key, digest === 'crc32', options),
    );
    return {
      commit: upload.commit,
      abort: upload.abort,
      sendPart: (part, { signal }) =>
        this.#withDigest(own, async (digest) => {
          const PartNumber = part.index + 1;
          const { headers } = await this.#s3
            .send({
              method: 'PUT',
              key,
              query: { partNumber: PartNumber, uploadId: upload.target.UploadId },
              headers: { ...this.keyHeaders, ...digestHeaders(part, digest) },
              body: part.bytes,
              signal,
            })
            .catch(uploadGone);
          const ChecksumCRC32 = headers[CRC32_HEADER]?.toString();
          upload.parts[part.index] = { PartNumber, ETag: headers.etag, ChecksumCRC32 };
        }),
    };
  }

  async copy(from: string, to: string, limits: Limits, options: SeveralRequests): Promise<void> {
    const { retry, signal: abortSignal } = options;
    const { ContentLength: size = 0, ETag } = await retry(() => this.head(from, options));
    const source = {
      CopySource: `${this.#bucket}/${from.split('/').map(encodeURIComponent).join('/')}`,
      CopySourceSSECustomerAlgorithm: this.#config.sse_customer_algorithm,
      CopySourceSSECustomerKey: this.#config.sse_customer_key,
      CopySourceSSECustomerKeyMD5: this.#config.sse_customer_key_md5,
    };
    const cutoff = Math.max(Math.min(this.#config.copy_cutoff, LARGEST_COPY), limits.partSize);
    if (size <= cutoff) {
      const command = new CopyObjectCommand({ ...this.#newObject(to), ...source });
      await retry(() => this.#s3.call((s3) => s3.send(command, { abortSignal })));
      return;
    }

    const partSize = partSizeFor(size, { partSize: cutoff, maxParts: limits.maxParts });
    const upload = await retry(() => this.#begin(to, false, options));
    const copyPart = async (index: number): Promise<void> => {
      const command = new UploadPartCopyCommand({
        ...upload.target,
        ...source,
        // Parts of two different objects must never be joined.
        CopySourceIfMatch: ETag || undefined,
        CopySourceRange: `bytes=${index * partSize}-${Math.min((index + 1) * partSize, size) - 1}`,
        PartNumber: index + 1,
      });
      const reply = await retry(() => this.#s3.call((s3) => s3.send(command, { abortSignal })));
      upload.parts[index] = { PartNumber: index + 1, ETag: reply.CopyPartResult?.ETag };
    };
    await commitOrAbort(upload, options, () =>
      mapSettled(Array(Math.ceil(size / partSize)).keys(), copyPart, COPY_PARTS_AT_ONCE),
    );
  }

  async abort(
    key: string | undefined,
    UploadId: string | undefined,
    { signal }: CallOptions,
  ): Promise<void> {
    const command = new AbortMultipartUploadCommand({ Bucket: this.#bucket, Key: key, UploadId });
    await this.#s3.call((s3) => s3.send(command, { abortSignal: signal })).catch(undefinedIfAbsent);
  }

  async #begin(key: string, withCrc32: boolean, options: CallOptions): Promise<Multipart> {
    const mark = randomUUID();
    const create = new CreateMultipartUploadCommand({
      ...this.#newObject(key),
      ChecksumAlgorithm: withCrc32 ? 'CRC32' : undefined,
      Metadata: { [UPLOAD_MARK]: mark },
    });
    const { UploadId } = await this.#s3.call((s3) =>
      s3.send(create, { abortSignal: options.signal }),
    );
    const target = { ...this.target(key), UploadId };
    const parts: CompletedPart[] = [];
    return {
      target,
      parts,
      abort: (abortOptions) => this.abort(key, UploadId, abortOptions),
      commit: async ({ signal }) => {
        const complete = new CompleteMultipartUploadCommand({
          ...target,
          MultipartUpload: { Parts: parts },
        });
        try {
          await this.#s3.call((s3) => s3.send(complete, { abortSignal: signal }));
        } catch (error) {
          if (kindOf(error) !== 'not_found') throw error;
          // The upload is also unknown if an earlier try completed it and its reply was lost.
          const stored = await this.head(key, { signal }).catch(undefinedIfAbsent);
          if (stored?.Metadata?.[UPLOAD_MARK] !== mark) uploadGone(error);
        }
      },
    };
  }

  #newObject(key: string): CreateMultipartUploadRequest {
    const { acl, storage_class, server_side_encryption, sse_kms_key_id } = this.#config;
    // The store knows best which values it takes.
    return {
      ...this.target(key),
      ACL: acl,
      StorageClass: storage_class,
      ServerSideEncryption: server_side_encryption,
      SSEKMSKeyId: sse_kms_key_id,
    } as CreateMultipartUploadRequest;
  }

  /** Older stores refuse the CRC-32 header, each in words of its own. If MD5 works there, it stays. */
  async #withDigest<Result>(
    choice: { digest: Digest },
    send: (digest: Digest) => Promise<Result>,
  ): Promise<Result> {
    const { digest } = choice;
    try {
      return await send(digest);
    } catch (error) {
      const { status } = replyOf(error);
      const isRefusal =
        kindOf(error) === 'failed' &&
        (status === 501 || (status === 400 && ABOUT_CHECKSUMS.test(messageOf(error))));
      if (digest === 'md5' || !isRefusal) throw error;
      const result = await send('md5');
      choice.digest = this.#usual.digest = 'md5';
      return result;
    }
  }
}

function digestHeaders({ bytes, crc32 }: Payload, digest: Digest): Headers {
  const bigEndian = Buffer.alloc(4);
  bigEndian.writeUInt32BE(crc32);
  return {
    'content-md5': digest === 'crc32' ? undefined : md5Base64(bytes),
    [CRC32_HEADER]: digest === 'md5' ? undefined : bigEndian.toString('base64'),
  };
}

/** As the SDK reads the key: 32 bytes in base64, or else the bytes themselves. */
function customerKeyHeaders({ sse_customer_key: text, ...config }: S3Config): Headers {
  if (text === undefined) return {};
  const key = Buffer.from(text, /^[A-Za-z\d+/]{43}=$/.test(text) ? 'base64' : 'utf8');
  return {
    'x-amz-server-side-encryption-customer-algorithm': config.sse_customer_algorithm,
    'x-amz-server-side-encryption-customer-key': key.toString('base64'),
    'x-amz-server-side-encryption-customer-key-md5': md5Base64(key),
  };
}

function uploadGone(error: unknown): never {
  if (kindOf(error) !== 'not_found') throw error;
  throw failed('the store no longer knows the multipart upload: something else aborted it', error);
}
