import { randomUUID } from 'node:crypto';
import { crc32 } from 'node:zlib';
import {
  contentOf,
  FakeStore,
  md5,
  pageOf,
  Refusal,
  type FakeObject,
  type FakeRequest,
  type Operation,
  type Reply,
} from './fake-store.ts';
import { elementsOf, xmlReply } from './xml.ts';

const ACCESS_KEY = 'test-access-key';
const SMALLEST_PART = 5 * 2 ** 20;
const LARGEST_PART = 5 * 2 ** 30;

interface Call extends FakeRequest {
  bucket: string;
  key: string;
  objects: Map<string, FakeObject>;
}

interface Multipart {
  bucket: string;
  key: string;
  startedAt: number;
  withCrc32: boolean;
  metadata: Record<string, string>;
  parts: Map<number, FakeObject>;
}

/** S3 with its size limits and checksums. Signatures are left to Ceph; ETags are never an MD5. */
export class FakeS3 extends FakeStore {
  readonly provider = 's3';
  readonly uploads = new Map<string, Multipart>();
  /** As stores from before 2022 do. */
  refusesCrc32 = false;
  /** As Ceph 16 does. */
  ignoresCrc32 = false;
  /** When set, requests signed for another region are sent away. */
  region?: string;
  readonly undeletable = new Set<string>();
  /** How a store that has only the first version of ListObjects meets the second. */
  listingV2?: 'ignored' | 'refused';
  accessKey = ACCESS_KEY;
  clockOffsetMs = 0;

  get config() {
    return {
      s3: {
        provider: 'Other',
        endpoint: this.url,
        access_key_id: ACCESS_KEY,
        secret_access_key: 'test-secret',
      },
    };
  }

  protected refuse({ status, code, message }: Refusal) {
    return xmlReply({ Error: { Code: code, Message: message } }, status, {
      'x-amz-bucket-region': this.region,
      date: new Date(Date.now() + this.clockOffsetMs).toUTCString(),
    });
  }

  protected route(request: FakeRequest): [Operation, () => Reply] {
    const [, bucket = '', ...segments] = request.path.split('/').map(decodeURIComponent);
    const key = segments.join('/');
    const [operation, handle] = this.#handlerFor(request, key);
    return [
      operation,
      () => {
        const [, accessKey, region] =
          /Credential=([^/]*)\/\d+\/([^/]*)/.exec(request.headers.authorization ?? '') ?? [];
        if (accessKey !== this.accessKey) throw new Refusal(403, 'InvalidAccessKeyId');
        const signedAt = request.headers['x-amz-date']?.replace(
          /(..)(..)T(..)(..)/,
          '-$1-$2T$3:$4:',
        );
        if (Math.abs(Date.parse(signedAt ?? '') - Date.now() - this.clockOffsetMs) > 900_000)
          throw new Refusal(403, 'RequestTimeTooSkewed');
        if (this.region && region !== this.region) throw new Refusal(301, 'PermanentRedirect');
        const objects = this.buckets.get(bucket);
        if (!objects) throw new Refusal(404, 'NoSuchBucket');
        this.#checkDigests(request);
        return handle.call(this, { ...request, bucket, key, objects });
      },
    ];
  }

  #handlerFor(
    { method, query, headers }: FakeRequest,
    key: string,
  ): [Operation, (call: Call) => Reply] {
    const copies = headers['x-amz-copy-source'] !== undefined;
    if (query.has('uploadId')) {
      if (method === 'PUT') return copies ? ['copy', this.#copyPart] : ['part', this.#part];
      return method === 'POST' ? ['commit', this.#complete] : ['abort', this.#abort];
    }
    if (query.has('uploads'))
      return method === 'POST' ? ['start', this.#start] : ['other', this.#listUploads];
    if (query.has('delete')) return ['delete', this.#delete];
    if (query.has('retention') || query.has('legal-hold')) return ['lock', this.#lock];
    if (method === 'PUT') return copies ? ['copy', this.#copy] : ['put', this.#put];
    if (key === '') return ['list', this.#list];
    return [method === 'HEAD' ? 'stat' : 'get', this.#get];
  }

  #checkDigests({ headers, body, query }: FakeRequest) {
    if (this.refusesCrc32 && Object.keys(headers).some((name) => name.includes('checksum'))) {
      throw new Refusal(400, 'InvalidArgument', 'Unsupported header');
    }
    if (this.ignoresCrc32) delete headers['x-amz-checksum-crc32'];
    const { 'content-md5': sentMd5, 'x-amz-checksum-crc32': sentCrc32 } = headers;
    if (sentMd5 && sentMd5 !== md5(body)) throw new Refusal(400, 'BadDigest');
    if (sentCrc32 && Buffer.from(sentCrc32, 'base64').readUInt32BE() !== crc32(body)) {
      throw new Refusal(400, 'BadDigest');
    }
    if (
      !sentMd5 &&
      !sentCrc32 &&
      ['delete', 'retention', 'legal-hold'].some((name) => query.has(name))
    ) {
      throw new Refusal(400, 'MissingContentMD5');
    }
  }

  #put = ({ objects, key, body, headers }: Call) => {
    objects.set(key, this.newObject(body));
    const etag = etagOf(objects.get(key)!);
    return { headers: { etag, 'x-amz-checksum-crc32': headers['x-amz-checksum-crc32'] } };
  };

  #get = ({ objects, key, method, headers }: Call) => {
    const object = existing(objects, key);
    const { retention } = object;
    const described = {
      ...object.metadata,
      etag: etagOf(object),
      'last-modified': new Date(object.modifiedAt).toUTCString(),
      'x-amz-object-lock-mode': retention && (retention.locked ? 'COMPLIANCE' : 'GOVERNANCE'),
      'x-amz-object-lock-retain-until-date': retention && new Date(retention.until).toISOString(),
      'x-amz-object-lock-legal-hold': object.held ? 'ON' : undefined,
    };
    if (method === 'HEAD') return { headers: { ...described, 'content-length': object.size } };
    if (object.archive === 'frozen') throw new Refusal(403, 'InvalidObjectState');
    return contentOf(object, headers.range, described);
  };

  #list = ({ objects, query }: Call) => {
    if (this.listingV2 === 'refused' && query.has('list-type'))
      throw new Refusal(501, 'NotImplemented');
    const isV2 = query.has('list-type') && !this.listingV2;
    const page = pageOf(objects, {
      prefix: query.get('prefix'),
      delimiter: query.get('delimiter'),
      token: query.get(isV2 ? 'continuation-token' : 'marker'),
      limit: query.get('max-keys'),
    });
    return xmlReply({
      ListBucketResult: {
        ...(isV2
          ? {
              NextContinuationToken: page.nextToken,
              KeyCount: page.objects.length + page.directories.length,
            }
          : {
              Marker: query.get('marker') ?? '',
              NextMarker: query.has('delimiter') ? page.nextToken : undefined,
            }),
        IsTruncated: page.nextToken !== undefined,
        Contents: page.objects.map(({ key, size, modifiedAt, archive }) => ({
          Key: key,
          StorageClass: archive ? 'GLACIER' : 'STANDARD',
          LastModified: new Date(modifiedAt).toISOString(),
          Size: size,
        })),
        CommonPrefixes: page.directories.map((Prefix) => ({ Prefix })),
      },
    });
  };

  #delete = ({ objects, body }: Call) => {
    const keys = elementsOf(body, 'Key');
    if (keys.length === 0 || keys.length > 1000) throw new Refusal(400, 'MalformedXML');
    for (const key of keys) if (!this.undeletable.has(key)) objects.delete(key);
    const refused = keys.filter((key) => this.undeletable.has(key));
    return xmlReply({
      DeleteResult: {
        Error: refused.map((Key) => ({ Key, Code: 'AccessDenied', Message: 'Access Denied' })),
      },
    });
  };

  #copy = (call: Call) => {
    const { bytes, size } = sourceOf(call);
    if (size > LARGEST_PART)
      throw new Refusal(400, 'InvalidRequest', 'The copy source is too large');
    const copy = this.newObject(bytes, {}, size);
    call.objects.set(call.key, copy);
    return xmlReply({ CopyObjectResult: { ETag: etagOf(copy) } });
  };

  #start = ({ bucket, key, headers }: Call) => {
    const UploadId = randomUUID();
    const metadata = Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'));
    this.uploads.set(UploadId, {
      bucket,
      key,
      startedAt: Date.now(),
      withCrc32: headers['x-amz-checksum-algorithm'] === 'CRC32',
      metadata: Object.fromEntries(metadata) as Record<string, string>,
      parts: new Map(),
    });
    return xmlReply({ InitiateMultipartUploadResult: { UploadId } });
  };

  #part = (call: Call) => {
    const sentCrc32 = call.headers['x-amz-checksum-crc32'];
    if (this.#upload(call).withCrc32 !== (sentCrc32 !== undefined)) {
      throw new Refusal(400, 'InvalidRequest', 'Checksum Type mismatch occurred');
    }
    const etag = this.#addPart(call, this.newObject(call.body));
    return { headers: { etag, 'x-amz-checksum-crc32': sentCrc32 } };
  };

  #copyPart = (call: Call) => {
    const source = sourceOf(call);
    const [first = 0, last = 0] =
      call.headers['x-amz-copy-source-range']!.match(/\d+/g)!.map(Number);
    if (last >= source.size) throw new Refusal(400, 'InvalidArgument', 'Range is not valid');
    const part = this.newObject(source.bytes.subarray(first, last + 1), {}, last + 1 - first);
    return xmlReply({ CopyPartResult: { ETag: this.#addPart(call, part) } });
  };

  #addPart(call: Call, part: FakeObject) {
    const number = Number(call.query.get('partNumber'));
    if (!(number >= 1 && number <= 10_000)) throw new Refusal(400, 'InvalidArgument');
    if (part.size > LARGEST_PART) throw new Refusal(400, 'EntityTooLarge');
    this.#upload(call).parts.set(number, part);
    return etagOf(part);
  }

  #complete = (call: Call) => {
    const upload = this.#upload(call);
    const parts = elementsOf(call.body, 'Part').map((xml, index, all) => {
      const part = upload.parts.get(Number(elementsOf(xml, 'PartNumber')[0]));
      if (!part || elementsOf(xml, 'ETag')[0] !== etagOf(part))
        throw new Refusal(400, 'InvalidPart');
      if (upload.withCrc32 && !xml.includes('<ChecksumCRC32>'))
        throw new Refusal(400, 'InvalidRequest');
      if (index < all.length - 1 && part.size < SMALLEST_PART)
        throw new Refusal(400, 'EntityTooSmall');
      return part;
    });
    const size = parts.reduce((total, part) => total + part.size, 0);
    const object = this.newObject(
      Buffer.concat(parts.map(({ bytes }) => bytes)),
      upload.metadata,
      size,
    );
    call.objects.set(call.key, object);
    this.#abort(call);
    return xmlReply({ CompleteMultipartUploadResult: { ETag: etagOf(object) } });
  };

  #abort = (call: Call) => {
    this.#upload(call);
    this.uploads.delete(call.query.get('uploadId')!);
    return { status: 204 };
  };

  #listUploads = ({ bucket, query }: Call) => {
    const Upload = [...this.uploads]
      .filter(
        ([, upload]) =>
          upload.bucket === bucket && upload.key.startsWith(query.get('prefix') ?? ''),
      )
      .map(([UploadId, { key, startedAt }]) => ({
        Key: key,
        UploadId,
        Initiated: new Date(startedAt).toISOString(),
      }));
    return xmlReply({ ListMultipartUploadsResult: { IsTruncated: false, Upload } });
  };

  #lock = ({ bucket, objects, key, query, headers, body }: Call) => {
    if (!this.lockable.has(bucket)) {
      throw new Refusal(400, 'InvalidRequest', 'Bucket is missing Object Lock Configuration');
    }
    const object = existing(objects, key);
    if (query.has('legal-hold')) {
      object.held = elementsOf(body, 'Status')[0] === 'ON';
      return {};
    }
    const current = object.retention;
    const locked = elementsOf(body, 'Mode')[0] === 'COMPLIANCE';
    const until = Date.parse(elementsOf(body, 'RetainUntilDate')[0]!);
    const weakens =
      current && current.until > Date.now() && (until < current.until || locked !== current.locked);
    if (weakens && (current.locked || headers['x-amz-bypass-governance-retention'] !== 'true')) {
      throw new Refusal(
        403,
        'AccessDenied',
        'Access Denied because object protected by object lock.',
      );
    }
    object.retention = { locked, until };
    return {};
  };

  #upload({ query }: Call) {
    const upload = this.uploads.get(query.get('uploadId')!);
    if (!upload) throw new Refusal(404, 'NoSuchUpload');
    return upload;
  }
}

function existing(objects: Call['objects'], key: string) {
  if (!objects.has(key)) throw new Refusal(404, 'NoSuchKey');
  return objects.get(key)!;
}

function sourceOf({ objects, headers, bucket }: Call) {
  const source = existing(
    objects,
    decodeURIComponent(headers['x-amz-copy-source']!).slice(bucket.length + 1),
  );
  const wanted = headers['x-amz-copy-source-if-match'];
  if (wanted && wanted !== etagOf(source)) throw new Refusal(412, 'PreconditionFailed');
  return source;
}

function etagOf({ version }: FakeObject) {
  return `"opaque-${version}"`;
}
