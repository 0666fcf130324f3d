import { schemaKey } from '../../common/backup-format/bucket-layout.ts';
import { parseLocation } from '../../common/backup-format/location.ts';
import { conflict, failed, invalid, kindOf, messageOf } from '../../common/errors.ts';
import * as operations from '../../openapi/node-api/backup.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { DatabaseNode } from '../../openapi/node-api/node.ts';
import type { Bucket } from '../bucket/bucket.ts';
import type { Buckets } from '../bucket/open-bucket.ts';
import { NameCache } from '../catalogue/name-cache.ts';
import {
  nativeStoreFor,
  notNativelyIfEncrypted,
  type Endpoints,
} from '../catalogue/native-store.ts';
import type { Engine } from '../engine/engine.ts';
import { handleCall, handleJob, type Handler } from '../jobs/handler.ts';
import { commit, verify } from './commit.ts';
import { refuseMixing } from './encryption-marks.ts';
import { LocalSnapshot, StaleSnapshot } from './local-snapshot.ts';
import type { NativeRoute } from './native-upload.ts';
import { prepare } from './prepare.ts';
import { probeLocation } from './probe-location.ts';
import { findBackupProtection, protect, release } from './protection.ts';
import { sweep, withdraw } from './purge.ts';
import type { NodeBackup } from './upload-state.ts';
import { upload } from './upload.ts';

export interface BackupParts {
  engine: Pick<Engine, 'describe' | 'tokens' | 'native'>;
  buckets: Buckets;
  endpoints: Endpoints;
  /** Files at once, for a task that does not say. */
  transfers: number;
}

export function backupHandlers({ engine, buckets, endpoints, transfers }: BackupParts): Handler[] {
  const names = new NameCache();
  const open = (location: string, signal: AbortSignal): Promise<Bucket> =>
    buckets.open(parseLocation(location), { signal });

  async function withBackup<Result>(
    { location, id }: { location: string; id: NodeBackupId },
    signal: AbortSignal,
    work: (backup: NodeBackup, node: DatabaseNode) => Promise<Result>,
  ): Promise<Result> {
    const node = await engine.describe();
    if (node.hostId !== id.hostId) throw conflict(`this node is ${node.hostId}, not ${id.hostId}`);
    try {
      const snapshot = await LocalSnapshot.find(node.dataDirectories, id.tag);
      return await work({ bucket: await open(location, signal), id, snapshot, signal }, node);
    } catch (error) {
      // To the server, `unavailable` means that this node dropped out, not that its bucket did.
      throw kindOf(error) === 'unavailable' ? failed(messageOf(error), error) : error;
    }
  }

  function nativeRoute(
    node: DatabaseNode,
    bucket: Bucket,
    request: Pick<operations.UploadRequest, 'location' | 'method'>,
  ): NativeRoute | undefined {
    const { method } = request;
    if (method === 'rclone' || (method === 'auto' && !node.capabilities.nativeBackup))
      return undefined;
    const location = parseLocation(request.location);
    const store = bucket.encryption
      ? notNativelyIfEncrypted(bucket)
      : nativeStoreFor(node, location, endpoints);
    if (engine.native && typeof store === 'string')
      return { transfer: engine.native, store, location };
    if (method === 'auto') return undefined;
    if (engine.native && store instanceof Error) throw store;
    throw invalid(`${node.product} has no --method native; use --method auto`);
  }

  return [
    handleCall(operations.probeLocation, async (request, { signal }) => {
      const bucket = await open(request.location, signal);
      if (request.method === 'native') nativeRoute(await engine.describe(), bucket, request);
      await refuseMixing(bucket, { signal });
      await probeLocation(bucket, request.clusterId, { ...request, signal });
      return {
        keyIds: [...(bucket.encryption?.keyIds ?? [])],
        encrypts: [...(buckets.encrypted ?? [])],
      };
    }),

    handleJob(operations.prepareUpload, async (request, { signal }) => {
      const tokens = await engine.tokens();
      return withBackup(request, signal, async (backup, node) => ({
        tables: await prepare(backup, request, { ...node, tokens }),
      })).catch((error: unknown) => {
        if (error instanceof StaleSnapshot) return { tables: [], stale: error.message };
        throw error;
      });
    }),

    handleCall(operations.storeSchemaFile, async ({ location, id, kind, content }, { signal }) => {
      const bucket = await open(location, signal);
      const key = schemaKey(id, kind);
      const bytes = Buffer.from(content, 'base64');
      const isStored = (await bucket.stat(key, { signal }))?.size === bytes.length;
      if (!isStored) await bucket.put(key, bytes, { signal });
      return {};
    }),

    handleJob(operations.uploadSnapshot, (request, context) =>
      withBackup(request, context.signal, async (backup, node) => ({
        notices: await upload(backup, {
          ...request,
          transfers: request.transfers ?? transfers,
          native: nativeRoute(node, backup.bucket, request),
          names,
          log: context.log,
          trackProgress: (current) => context.trackProgress(current),
        }),
      })),
    ),

    handleJob(operations.verifyUpload, (request, { signal }) =>
      withBackup(request, signal, async (backup) => ({
        mended: await verify(backup, request.schemaFiles, request.suspects),
      })),
    ),

    handleJob(operations.commitManifest, async (request, { signal }) => {
      await withBackup(request, signal, (backup) => commit(backup, request.schemaFiles));
      return {};
    }),

    handleJob(operations.protectBackup, async (request, { signal }) =>
      protect(await open(request.location, signal), request.id, request, { signal }),
    ),

    handleJob(operations.releaseHolds, async ({ location, tree, tags }, { signal }) =>
      release(await open(location, signal), tree, tags, { signal }),
    ),

    handleCall(operations.findProtection, async (request, { signal }) => ({
      protection: await findBackupProtection(await open(request.location, signal), request, {
        signal,
      }),
    })),

    handleJob(operations.withdrawBackup, async (request, { signal }) => {
      await withdraw(await open(request.location, signal), request, { signal });
      return {};
    }),

    handleJob(operations.sweepNode, async ({ location, tree, tags }, context) => {
      const { signal } = context;
      const progress = { files: 0, deleted: 0 };
      context.trackProgress(() => progress);
      return {
        postponed: await sweep(await open(location, signal), tree, tags, progress, {
          signal,
          names,
        }),
      };
    }),
  ];
}
