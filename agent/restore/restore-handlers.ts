import { posix } from 'node:path';
import { manifestKey, tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import { parseLocation, type Location } from '../../common/backup-format/location.ts';
import { invalid, kindOf, notFound } from '../../common/errors.ts';
import {
  countViewWrites,
  discardStaged,
  flushKeyspaces,
  indexRestoreSource,
  loadBatch,
  probeRestoreSource,
  repeatViewWrites,
  restoreBatchNatively,
  stageBatch,
} from '../../openapi/node-api/restore.ts';
import type { Buckets } from '../bucket/open-bucket.ts';
import { RateLimiter } from '../bucket/rate-limiter.ts';
import { nativeStoreFor, type Endpoints } from '../catalogue/native-store.ts';
import type { Engine, ViewWrites } from '../engine/engine.ts';
import { handleCall, handleJob, type Handler } from '../jobs/handler.ts';
import { downloadBatch } from './download-batch.ts';
import { RecentManifests } from './recent-manifests.ts';
import { Staging } from './staging.ts';
import { indexSource } from './stored-sstables.ts';

export interface RestoreParts {
  engine: Engine;
  buckets: Buckets;
  endpoints: Endpoints;
  /** The agent's own number of parallel transfers. */
  transfers: number;
}

const NO_NATIVE_RESTORE = 'this release of the database cannot restore natively; use --method auto';

export function restoreHandlers({
  engine,
  buckets,
  endpoints,
  transfers,
}: RestoreParts): Handler[] {
  const staging = new Staging(engine);
  const manifests = new RecentManifests();
  let latest: { taskId: string; mibPerSecond: number; limiter: RateLimiter } | undefined;

  /** A task's batches share one, so that the short gap between two counts toward the next wait. */
  function limiterFor(taskId: string, mibPerSecond: number): RateLimiter {
    if (latest?.taskId !== taskId || latest.mibPerSecond !== mibPerSecond)
      latest = { taskId, mibPerSecond, limiter: new RateLimiter(mibPerSecond) };
    return latest.limiter;
  }

  async function nativeStore(location: Location): Promise<string | Error> {
    const node = await engine.describe();
    if (!node.capabilities.nativeRestore) return invalid(NO_NATIVE_RESTORE);
    return nativeStoreFor(node, location, endpoints);
  }

  function viewWrites(): ViewWrites {
    if (engine.viewWrites) return engine.viewWrites;
    throw invalid('loads do not fill the views of this database');
  }

  return [
    handleCall(probeRestoreSource, async (request, { signal }) => {
      const location = parseLocation(request.location);
      const bucket = await buckets.open(location, { signal });
      const key = manifestKey({ ...request.id, kind: 'final' });
      if (!(await bucket.stat(key, { signal })))
        throw notFound(`${bucket.name}/${key} is not there`);
      const store = await nativeStore(location);
      return store instanceof Error ? { nativeObstacle: store.message } : {};
    }),

    handleJob(indexRestoreSource, async ({ location, ...request }, { signal }) =>
      indexSource(await buckets.open(parseLocation(location), { signal }), request, {
        rule: engine.sstableRule,
        signal,
      }),
    ),

    handleJob(stageBatch, async (request, context) => {
      const { signal } = context;
      const progress = { bytes: 0 };
      context.trackProgress(() => progress);
      const bucket = await buckets.open(parseLocation(request.source.location), { signal });
      const damaged = await staging.fill(request, async (directory) =>
        downloadBatch(bucket, request.source, {
          manifest: await manifests.read(bucket, request.source.id, { signal }),
          directory,
          rule: engine.sstableRule,
          signal,
          transfers: request.transfers > 0 ? request.transfers : transfers,
          rateLimiter: limiterFor(request.taskId, request.mibPerSecond),
          onProgress: (bytes) => (progress.bytes += bytes),
          requireRoom: (bytes) => staging.requireRoom(bytes, request.minFreePercent),
        }),
      );
      return { damaged };
    }),

    handleJob(loadBatch, ({ target, mode, ...batch }, { signal }) =>
      staging.load(batch, { ...target, mode }, signal),
    ),

    handleJob(restoreBatchNatively, async ({ source, target }, { signal }) => {
      const location = parseLocation(source.location);
      const store = await nativeStore(location);
      if (store instanceof Error) throw store;
      if (!engine.native) throw invalid(NO_NATIVE_RESTORE);
      const prefix = posix.join(location.prefix, tablePrefix(source.id, source.table).slice(0, -1));
      const tocNames = source.sstables.map((name) => `${name}-TOC.txt`);
      await engine.native.restore(
        { ...target, store, bucket: location.bucket, prefix, tocNames },
        signal,
      );
      return {};
    }),

    handleCall(countViewWrites, () => viewWrites().count()),

    handleCall(repeatViewWrites, async () => {
      await viewWrites().repeat();
      return {};
    }),

    handleCall(flushKeyspaces, async ({ keyspaces }) => {
      for (const keyspace of keyspaces) {
        await engine.flush(keyspace).catch((error: unknown) => {
          if (kindOf(error) !== 'not_found') throw error;
        });
      }
      return {};
    }),

    handleJob(discardStaged, async ({ tables, ...what }) => {
      await staging.discard(what, tables);
      return {};
    }),
  ];
}
