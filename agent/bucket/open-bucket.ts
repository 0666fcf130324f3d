import type { Registry } from 'prom-client';
import { formatStorage, type Location } from '../../common/backup-format/location.ts';
import { inContext, messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import type { Bucket, CallOptions } from './bucket.ts';
import type { BucketConfig } from './config.ts';
import { createConnections, type Connections } from './connections.ts';
import { DirectoryDriver } from './directory/directory-driver.ts';
import { DriverBucket } from './driver-bucket.ts';
import type { Driver } from './driver.ts';
import { GrantedAccess } from './granted-access.ts';
import { withPrefix } from './prefixed-bucket.ts';
import { retrying, type RetryPolicy } from './retry.ts';
import { createTransferMetrics } from './transfer-metrics.ts';

/** The agent's way to its storage. */
export interface Buckets {
  /**
   * Fails with `invalid` if the provider is not set up, the bucket does not exist or access is
   * refused. It never creates a bucket. It costs one request: open once for a job, not for a file.
   */
  open(location: Location, options?: CallOptions): Promise<Bucket>;

  /** The locations that are encrypted, each with all that lies under it. */
  readonly encrypted?: readonly string[];
}

export interface BucketsOptions {
  log?: Logger;
  /** Where the transfer metrics are exported. */
  registry?: Registry;
  firstRetryWaitMs?: number;
}

// Somebody is usually waiting to hear whether a location works.
const ATTEMPTS_TO_OPEN = 4;

export function createBuckets(
  config: BucketConfig,
  { log, registry, firstRetryWaitMs = 100 }: BucketsOptions = {},
): Buckets {
  const metrics = createTransferMetrics(registry);
  const drivers = new Map<string, Driver>();
  const grants = new Map<string, GrantedAccess>();
  let connections: Connections | undefined;
  const connect = async (): Promise<Connections> =>
    (connections ??= await createConnections(config.rclone, metrics));

  return {
    async open(location, { signal } = {}) {
      const name = formatStorage({ ...location, prefix: '' });
      const policy: RetryPolicy = {
        attempts: config.rclone.low_level_retries,
        firstWaitMs: firstRetryWaitMs,
        onRetry: (error) => log?.warn({ bucket: name }, `trying again: ${messageOf(error)}`),
        onRefusal: async () => drivers.get(name)?.renewCredentials?.(),
      };
      const access = grants.get(formatStorage(location)) ?? new GrantedAccess();
      try {
        const driver = drivers.get(name) ?? (await loadDriver(config, location, connect));
        drivers.set(name, driver);
        // A listing tells a missing bucket from a missing object, and needs no right beyond the prefix.
        const prefix = `${location.prefix}/.permission-check/`.replace(/^\//, '');
        const attempts = Math.min(policy.attempts, ATTEMPTS_TO_OPEN);
        await retrying(
          { ...policy, attempts },
          signal,
        )(() => driver.listPage({ prefix, oneLevel: true }, { signal }));
        access.note('list');
        grants.set(formatStorage(location), access);
        const bucket = new DriverBucket(name, driver, policy, access);
        return withPrefix(metrics.measure(bucket), location.prefix);
      } catch (error) {
        signal?.throwIfAborted();
        throw inContext(`location ${formatStorage(location)}`, access.judge('list', error));
      }
    },
  };
}

// Each cloud SDK takes a quarter of a second and tens of MiB to load.
async function loadDriver(
  config: BucketConfig,
  { provider, bucket }: Location,
  connect: () => Promise<Connections>,
): Promise<Driver> {
  switch (provider) {
    case 'localstorage':
      return new DirectoryDriver(config.localstorage, bucket);
    case 's3': {
      process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
      const { S3Driver } = await import('./s3/s3-driver.ts');
      return new S3Driver(config.s3, bucket, await connect());
    }
    case 'gcs': {
      const { GcsDriver } = await import('./gcs/gcs-driver.ts');
      return new GcsDriver(config.gcs, bucket, await connect());
    }
    case 'azure': {
      const { openAzure } = await import('./azure/azure-driver.ts');
      return openAzure(config.azure, bucket, await connect());
    }
  }
}
