import { z } from 'zod';
import {
  backupDeleteQuery,
  backupFilesInfo,
  backupListItem,
  backupListQuery,
  backupSchemaQuery,
  backupSchemaReply,
} from '../../../openapi/manager-api/backup.ts';
import { clusterParams as params } from '../../../openapi/manager-api/cluster.ts';
import { done, orNull } from '../../../openapi/manager-api/wire-values.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import type { BackupLibrary } from '../../tasks/backup/library.ts';
import { addWarnings } from '../http-app.ts';
import type { Routes } from '../manager-api.ts';

const PATH = '/cluster/:cluster/backups';
const tags = ['backups'];

export function backupRoutes(clusters: ClusterRegistry, library: BackupLibrary): Routes {
  const idOf = async (request: { params: { cluster: string } }): Promise<string> =>
    (await clusters.find(request.params.cluster)).id;

  return async (app) => {
    app.get(
      PATH,
      {
        schema: {
          tags,
          summary: 'List the backups in some locations, by task',
          params,
          querystring: backupListQuery,
          response: { 200: z.array(backupListItem).nullable() },
        },
      },
      async (request, reply) =>
        orNull(
          await library.list(await idOf(request), request.query, (texts) =>
            addWarnings(reply, texts),
          ),
        ),
    );

    app.get(
      `${PATH}/files`,
      {
        schema: {
          tags,
          summary: 'List the files of backups, by node',
          params,
          querystring: backupListQuery,
          response: { 200: z.array(backupFilesInfo).nullable() },
        },
      },
      async (request, reply) =>
        orNull(
          await library.files(await idOf(request), request.query, (texts) =>
            addWarnings(reply, texts),
          ),
        ),
    );

    app.get(
      `${PATH}/schema`,
      {
        schema: {
          tags,
          summary: "Read a backup's CQL schema",
          params,
          querystring: backupSchemaQuery,
          response: { 200: backupSchemaReply },
        },
      },
      async (request) => ({ schema: await library.schema(await idOf(request), request.query) }),
    );

    app.delete(
      PATH,
      {
        schema: {
          tags,
          summary: 'Delete backups, and the files that no other backup uses',
          params,
          querystring: backupDeleteQuery,
          response: done,
        },
      },
      async (request, reply) => {
        const { snapshot_tags, locations } = request.query;
        await library.delete(await idOf(request), snapshot_tags, locations);
        return reply.send();
      },
    );

    app.delete(
      `${PATH}/local_snapshots`,
      {
        schema: { tags, summary: 'Delete backup snapshots from the nodes', params, response: done },
      },
      async (request, reply) => {
        await library.deleteLocalSnapshots(await idOf(request));
        return reply.send();
      },
    );
  };
}
