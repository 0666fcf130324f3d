import { z } from 'zod';
import { inContext, invalid } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { trustedAgent, trustRequest } from '../../../openapi/manager-api/access.ts';
import {
  clusterParams as params,
  clusterReply,
  clusterRequest,
  deleteClusterQuery,
} from '../../../openapi/manager-api/cluster.ts';
import { importRequest } from '../../../openapi/manager-api/import.ts';
import { nodeStatus } from '../../../openapi/manager-api/status.ts';
import { created, done } from '../../../openapi/manager-api/wire-values.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import { labelOf } from '../../scheduler/task.ts';
import type { ClusterLifecycle } from '../../tasks/cluster-lifecycle.ts';
import { probeCluster } from '../../tasks/health/cluster-status.ts';
import { addWarnings } from '../http-app.ts';
import { API_PREFIX, type Routes } from '../manager-api.ts';
import { readCluster, writeCluster, writeClusterListItem } from '../wire/cluster.ts';
import { readImportedTask } from '../wire/task.ts';

const tags = ['clusters'];
// Whoever sets a cluster's host decides where its token and passwords are sent.
const config = { role: 'admin' } as const;

interface Needs {
  clusters: ClusterRegistry;
  lifecycle: ClusterLifecycle;
  clock: Clock;
}

export function clusterRoutes(
  { clusters, lifecycle, clock }: Needs,
  probeTimeoutMs: number,
): Routes {
  return async (app) => {
    app.get(
      '/clusters',
      { schema: { tags, summary: 'List clusters', response: { 200: z.array(clusterReply) } } },
      async ({ caller }) =>
        (await clusters.list()).map((cluster) => writeClusterListItem(cluster, caller.role)),
    );

    app.post(
      '/clusters',
      {
        config,
        schema: { tags, summary: 'Add a cluster', body: clusterRequest, response: created },
      },
      async ({ body }, reply) => {
        const settings = { ...readCluster(body), id: body.id || undefined };
        const { cluster, warnings } = await lifecycle.add(settings, {
          withoutRepair: body.without_repair,
        });
        addWarnings(reply, warnings);
        return reply.code(201).header('location', `${API_PREFIX}/cluster/${cluster.id}`).send();
      },
    );

    app.post(
      '/clusters/import',
      {
        config,
        schema: {
          tags,
          summary: "Take over another server's cluster and tasks with their IDs",
          description:
            'Contacts no node and leaves the cluster suspended. What exists is left alone.',
          body: importRequest,
          response: done,
        },
      },
      async ({ body }, reply) => {
        const { id } = body.cluster;
        if (!id) throw invalid('cluster.id: missing; backups are stored under it');
        const tasks = body.tasks.map((task) => {
          try {
            return readImportedTask(task, id, clock.now());
          } catch (error) {
            throw inContext(labelOf(task), error);
          }
        });
        addWarnings(reply, await lifecycle.adopt({ ...readCluster(body.cluster), id }, tasks));
        return reply.send();
      },
    );

    app.get(
      '/cluster/:cluster',
      { schema: { tags, summary: 'Read a cluster', params, response: { 200: clusterReply } } },
      async (request) =>
        writeCluster(await clusters.find(request.params.cluster), request.caller.role),
    );

    app.put(
      '/cluster/:cluster',
      {
        config,
        schema: {
          tags,
          summary: 'Replace a cluster; secrets that are left out are kept',
          params,
          body: clusterRequest,
          response: { 200: clusterReply },
        },
      },
      async (request, reply) => {
        const { id } = await clusters.find(request.params.cluster);
        const { cluster, warnings } = await clusters.save({ ...readCluster(request.body), id });
        addWarnings(reply, warnings);
        return writeCluster(cluster, request.caller.role);
      },
    );

    app.delete(
      '/cluster/:cluster',
      {
        config,
        schema: {
          tags,
          summary: 'Remove a cluster with its tasks, or only the secrets named in the query',
          params,
          querystring: deleteClusterQuery,
          response: done,
        },
      },
      async (request, reply) => {
        const { id } = await clusters.find(request.params.cluster);
        const { cql_creds, alternator_creds, ssl_user_cert } = request.query;
        const asked = { cql: cql_creds, alternator: alternator_creds, certificate: ssl_user_cert };
        const secrets = (['cql', 'alternator', 'certificate'] as const).filter(
          (name) => asked[name],
        );
        if (secrets.length > 0) await clusters.deleteSecrets(id, secrets);
        else addWarnings(reply, await lifecycle.remove(id));
        return reply.send();
      },
    );

    app.post(
      '/cluster/:cluster/trust',
      {
        config,
        schema: {
          tags,
          summary: 'Accept the changed certificates of agents',
          params,
          body: trustRequest,
          response: { 200: z.array(trustedAgent) },
        },
      },
      async (request) => {
        const { id } = await clusters.find(request.params.cluster);
        return clusters.trustAgents(id, request.body.fingerprints);
      },
    );

    app.get(
      '/cluster/:cluster/status',
      {
        schema: {
          tags,
          summary: 'Probe every node',
          params,
          response: { 200: z.array(nodeStatus) },
        },
      },
      async (request) => {
        const { id } = await clusters.find(request.params.cluster);
        return clusters.use(id, (cluster) => probeCluster(cluster, probeTimeoutMs));
      },
    );
  };
}
