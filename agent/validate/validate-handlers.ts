import { manifestsPrefix, type NodeTree } from '../../common/backup-format/bucket-layout.ts';
import { parseLocation } from '../../common/backup-format/location.ts';
import {
  listNodeTrees,
  NO_COUNTS,
  readBackupFiles,
  validateNodeTree,
  validateSchemaFiles,
} from '../../openapi/node-api/validate.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import type { Buckets } from '../bucket/open-bucket.ts';
import { handleJob, type Handler } from '../jobs/handler.ts';
import { inspectSchemaFiles } from './check-schema-files.ts';
import { validateTree } from './node-tree.ts';
import { readBackup } from './read-backup.ts';

export function validateHandlers(buckets: Buckets): Handler[] {
  const open = (location: string, signal: AbortSignal): Promise<Bucket> =>
    buckets.open(parseLocation(location), { signal });
  return [
    handleJob(listNodeTrees, async ({ location, clusterId }, { signal }) =>
      findTrees(await open(location, signal), clusterId, { signal }),
    ),

    handleJob(validateNodeTree, async (request, context) => {
      const { signal } = context;
      const counts = { ...NO_COUNTS };
      context.trackProgress(() => counts);
      return validateTree({
        ...request,
        bucket: await open(request.location, signal),
        signal,
        counts,
      });
    }),

    handleJob(readBackupFiles, async (request, { signal }) =>
      readBackup(await open(request.location, signal), request, signal),
    ),

    handleJob(validateSchemaFiles, async ({ location, files }, { signal }) =>
      inspectSchemaFiles(await open(location, signal), files, { signal }),
    ),
  ];
}

/** A node may have lost all its manifests, or all its files. */
async function findTrees(
  bucket: Bucket,
  clusterId: string,
  options: CallOptions,
): Promise<NodeTree[]> {
  const trees = new Map<string, NodeTree>();
  for (const root of [manifestsPrefix(clusterId), `backup/sst/cluster/${clusterId}/`]) {
    for await (const dc of bucket.listDirectories(`${root}dc`, options)) {
      for await (const hostId of bucket.listDirectories(`${root}dc/${dc}/node`, options)) {
        trees.set(`${dc}/${hostId}`, { clusterId, dc, hostId });
      }
    }
  }
  return [...trees.values()];
}
