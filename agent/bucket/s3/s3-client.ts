import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { conflict, invalid, unavailable, type DrydockError } from '../../../common/errors.ts';
import { md5Base64 } from '../checksum.ts';
import type { BucketConfig } from '../config.ts';
import { withScheme, type Connections } from '../connections.ts';
import { readReply } from '../http-exchange.ts';
import {
  AccessRefused,
  accessRefused,
  connectionError,
  errorForStatus,
  noSuchBucket,
  ObjectArchived,
} from '../store-errors.ts';
import { directSender, type DirectRequest, type DirectSender } from './s3-direct.ts';

export type S3Config = BucketConfig['s3'];

/** What the SDK's errors may carry. */
interface SdkError extends Error {
  $metadata?: { httpStatusCode?: number };
  $response?: { headers: Record<string, string | undefined> };
}

const MD5_COMMANDS = new Set([
  'DeleteObjectsCommand',
  'PutObjectRetentionCommand',
  'PutObjectLegalHoldCommand',
]);
const PASSING_CODES = new Set([
  'RequestTimeout',
  'IncompleteBody',
  'BadDigest',
  'SlowDown',
  'OperationAborted',
  'InternalError',
  'ServiceUnavailable',
  'PriorRequestNotComplete',
]);
const THROTTLED = /Throttl|TooManyRequests|(Request|Bandwidth)LimitExceeded/;
// S3 answers some of these with 400.
const STALE_CREDENTIALS = /^(ExpiredToken|InvalidToken|TokenRefreshRequired|RequestExpired)/;
const VIRTUAL_HOST_PROVIDERS = new Set(['AWS', 'Alibaba', 'Netease']);

/** The SDK's client for one bucket: it finds the bucket's region, and its errors are ours. */
export class S3Connection {
  readonly #config: S3Config;
  readonly #connections: Connections;
  readonly #bucket: string;
  readonly #senders = new WeakMap<S3Client, DirectSender>();
  #client: S3Client;
  #region: string;
  /** The store's clock less ours, once it has refused a request. Signatures carry the time. */
  #clockOffsetMs = 0;

  constructor(config: S3Config, bucket: string, connections: Connections) {
    this.#bucket = bucket;
    this.#config = config;
    this.#connections = connections;
    const { AWS_REGION, AWS_DEFAULT_REGION } = process.env;
    this.#region = config.region ?? (AWS_REGION || AWS_DEFAULT_REGION || 'us-east-1');
    this.#client = this.#newClient();
  }

  /** A client keeps the credentials that it first found. */
  renewCredentials(): void {
    this.#client = this.#newClient();
  }

  async call<Reply>(request: (client: S3Client) => Promise<Reply>): Promise<Reply> {
    const client = this.#client;
    try {
      return await request(client);
    } catch (error) {
      const { 'x-amz-bucket-region': region, date = '' } =
        (error as SdkError).$response?.headers ?? {};
      this.#clockOffsetMs = Date.parse(date) - Date.now() || this.#clockOffsetMs;
      if (region === undefined || region === (await client.config.region())) throw translate(error);
      this.#region = region;
      this.#client = this.#newClient();
      return request(this.#client).catch((again: unknown) => Promise.reject(translate(again)));
    }
  }

  /** A request that bypasses the SDK's commands. The reply's body is still to be read. */
  open(request: DirectRequest): Promise<IncomingMessage> {
    const payer = this.#config.requester_pays ? 'requester' : undefined;
    const headers = { ...request.headers, 'x-amz-request-payer': payer };
    return this.call(async (client) => {
      const send =
        this.#senders.get(client) ?? (await directSender(client, this.#bucket, this.#connections));
      this.#senders.set(client, send);
      return send({ ...request, headers });
    });
  }

  async send(request: DirectRequest): Promise<{ headers: IncomingHttpHeaders; body: Buffer }> {
    const reply = await this.open(request);
    const body = await readReply(reply).catch((error: unknown) => {
      throw connectionError(error);
    });
    return { headers: reply.headers, body };
  }

  #newClient(): S3Client {
    const config = this.#config;
    const { http, https, idleTimeoutMs, userAgent } = this.#connections;
    const endpoint = config.endpoint && withScheme(config.endpoint);
    const client = new S3Client({
      ...credentialsOf(config),
      region: this.#region,
      systemClockOffset: this.#clockOffsetMs,
      endpoint,
      forcePathStyle:
        config.force_path_style ??
        (endpoint !== undefined &&
          !(
            VIRTUAL_HOST_PROVIDERS.has(config.provider) &&
            /\.(amazonaws|aliyuncs|126)\./.test(endpoint)
          )),
      useAccelerateEndpoint: config.use_accelerate_endpoint,
      customUserAgent: userAgent,
      maxAttempts: 1,
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
      cacheMiddleware: true,
      requestHandler: { httpAgent: http, httpsAgent: https, socketTimeout: idleTimeoutMs },
    });
    client.middlewareStack.add(
      (next, { commandName = '' }) =>
        (args) => {
          adjustHeaders(commandName, args.request as HttpRequest, config);
          return next(args);
        },
      { step: 'build', priority: 'low' },
    );
    return client;
  }
}

interface HttpRequest {
  headers: Record<string, string>;
  body: string;
}

function adjustHeaders(command: string, { headers, body }: HttpRequest, config: S3Config): void {
  if (config.requester_pays) headers['x-amz-request-payer'] = 'requester';
  // These calls must carry a checksum. The SDK picks CRC-32, but only MD5 is known to every store.
  if (MD5_COMMANDS.has(command)) {
    delete headers['x-amz-checksum-crc32'];
    delete headers['x-amz-sdk-checksum-algorithm'];
    headers['content-md5'] = md5Base64(body);
  }
}

function credentialsOf(config: S3Config): S3ClientConfig {
  const { access_key_id: accessKeyId, secret_access_key: secretAccessKey } = config;
  if (accessKeyId !== undefined && secretAccessKey !== undefined) {
    return { credentials: { accessKeyId, secretAccessKey, sessionToken: config.session_token } };
  }
  if (accessKeyId !== undefined || secretAccessKey !== undefined) {
    throw invalid("s3.access_key_id and s3.secret_access_key go together in the agent's config");
  }
  if (!config.env_auth) {
    return {
      credentials: { accessKeyId: '', secretAccessKey: '' },
      signer: { sign: async (request) => request },
    };
  }
  // The SDK's credential chain takes the file's path in no other way.
  if (config.shared_credentials_file !== undefined) {
    process.env.AWS_SHARED_CREDENTIALS_FILE = config.shared_credentials_file;
  }
  // Otherwise the SDK reads each of its files once in the life of the process.
  return { profile: config.profile, ignoreCache: true } as S3ClientConfig;
}

function translate(error: unknown): DrydockError {
  const { name, message, $metadata } = error as SdkError;
  if (name === 'CredentialsProviderError') {
    return new AccessRefused(
      `no S3 credentials (${message}); set s3.access_key_id and s3.secret_access_key in the agent's config, or give the machine a role`,
      error,
    );
  }
  const status = $metadata?.httpStatusCode;
  if (status === undefined) return connectionError(error);
  return errorForCode(status, name, message.split('\n')[0] ?? '', error);
}

export function errorForCode(
  status: number,
  code: string,
  message: string,
  cause?: unknown,
): DrydockError {
  const reason = /^Unknown(Error)?$/.test(message) || message === '' ? code : `${code}: ${message}`;
  if (code === 'NoSuchBucket') return noSuchBucket(cause);
  if (PASSING_CODES.has(code) || THROTTLED.test(code)) return unavailable(reason, cause);
  if (code === 'InvalidObjectState') return new ObjectArchived('s3', cause);
  if (STALE_CREDENTIALS.test(code)) return accessRefused('s3', `HTTP ${status} ${reason}`, cause);
  if (/protected by object lock|WORM protected/i.test(message)) return conflict(reason, cause);
  return errorForStatus('s3', status, reason, cause);
}

/** The status and S3 error code behind one of our errors. */
export function replyOf(error: unknown): { status?: number; code?: string } {
  const cause = (error as Error).cause as SdkError | undefined;
  return { status: cause?.$metadata?.httpStatusCode, code: cause?.name };
}
