import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Registry } from 'prom-client';
import type { Logger } from '../../common/service/logger.ts';
import { orNull } from '../../openapi/manager-api/wire-values.ts';
import type { ScrapeTarget, ScrapeTargets } from '../monitoring/scrape-targets.ts';
import { createHttpApp } from './http-app.ts';

const SERVICE = 'scylla';

/** The metrics, and as much of Consul's API as Prometheus needs to find the database nodes. */
export function createMetricsApi(
  metrics: Registry,
  targets: ScrapeTargets,
  log: Logger,
): FastifyInstance {
  const app = createHttpApp(log);
  // Prometheus takes an index that has not changed to mean that the nodes have not.
  let index = Date.now();
  async function listNodes(
    reply: FastifyReply,
    write: (target: ScrapeTarget) => object,
  ): Promise<object[] | null> {
    const entries = (await targets.list()).map(write);
    reply.header('x-consul-index', ++index);
    return orNull(entries);
  }

  app.get('/metrics', async (_request, reply) =>
    reply.type(metrics.contentType).send(await metrics.metrics()),
  );
  app.get('/v1/agent/self', async () => ({ Config: { Datacenter: 'scylla-manager' } }));
  app.get('/v1/catalog/services', async () => ({ [SERVICE]: await targets.clusterNames() }));
  app.get(`/v1/catalog/service/${SERVICE}`, (_request, reply) => listNodes(reply, catalogEntry));
  app.get(`/v1/health/service/${SERVICE}`, (_request, reply) => listNodes(reply, healthEntry));
  return app;
}

function nodeMeta({ shards, dc, cluster }: ScrapeTarget): Record<string, string> {
  return { shard_num: String(shards), dc, cluster_name: cluster };
}

function catalogEntry(target: ScrapeTarget): object {
  return {
    Node: target.address,
    Address: target.metricsAddress,
    Datacenter: target.dc,
    ServiceID: SERVICE,
    ServiceName: SERVICE,
    ServiceAddress: target.address,
    ServicePort: target.metricsPort,
    ServiceTags: [target.cluster],
    ServiceMeta: nodeMeta(target),
  };
}

function healthEntry(target: ScrapeTarget): object {
  const { address, dc, cluster } = target;
  return {
    Node: { Node: address, Address: address, Datacenter: dc, Meta: nodeMeta(target) },
    Service: {
      ID: SERVICE,
      Service: SERVICE,
      Address: target.metricsAddress,
      Port: target.metricsPort,
      Tags: [cluster],
      Meta: { dc, cluster_name: cluster },
    },
    Checks: null,
  };
}
