import { isIP } from 'node:net';
import { messageOf } from '../../common/errors.ts';
import { isWildcardAddress } from '../../common/network/address.ts';
import type { Logger } from '../../common/service/logger.ts';
import type { ClusterSettings } from '../cluster/cluster-settings.ts';
import type { ClusterRegistry } from '../cluster/registry.ts';
import type { ClusterNode } from '../cluster/topology.ts';

const DEFAULT_METRICS_PORT = 9180;

/** Where Prometheus finds one database node's own metrics. */
export interface ScrapeTarget {
  cluster: string;
  hostId: string;
  address: string;
  dc: string;
  shards: number;
  metricsAddress: string;
  metricsPort: number;
}

/** Nodes that do not answer keep their last entry: Prometheus must go on seeing that they are down. */
export class ScrapeTargets {
  readonly #clusters: ClusterRegistry;
  readonly #log: Logger;
  #lastSeen = new Map<string, ScrapeTarget[]>();

  constructor(clusters: ClusterRegistry, log: Logger) {
    this.#clusters = clusters;
    this.#log = log;
  }

  async clusterNames(): Promise<string[]> {
    return (await this.#clusters.list()).map(displayName);
  }

  async list(): Promise<ScrapeTarget[]> {
    const entries = (await this.#clusters.list()).map(
      async (cluster) => [cluster.id, await this.#ofCluster(cluster)] as const,
    );
    this.#lastSeen = new Map(await Promise.all(entries));
    return [...this.#lastSeen.values()].flat();
  }

  async #ofCluster(cluster: ClusterSettings): Promise<ScrapeTarget[]> {
    const earlier = this.#lastSeen.get(cluster.id) ?? [];
    try {
      const { nodes } = await this.#clusters.use(cluster.id, (connection) =>
        connection.readTopology(),
      );
      return nodes.map((node) => {
        const last = earlier.find(
          ({ hostId, address }) => hostId === node.hostId && address === node.address,
        );
        return {
          ...(!node.description && last ? last : targetOf(node)),
          cluster: displayName(cluster),
        };
      });
    } catch (error) {
      this.#log.warn(
        { cluster: cluster.id },
        `cannot list the nodes for Prometheus: ${messageOf(error)}`,
      );
      return earlier;
    }
  }
}

function displayName({ name, id }: ClusterSettings): string {
  return name || id;
}

function targetOf({
  hostId,
  address,
  dc,
  description,
}: ClusterNode): Omit<ScrapeTarget, 'cluster'> {
  const { address: listensOn = '', port } = description?.prometheus ?? {};
  return {
    hostId,
    address,
    dc,
    shards: description?.shards ?? 0,
    metricsAddress: isIP(listensOn) && !isWildcardAddress(listensOn) ? listensOn : address,
    metricsPort: port || DEFAULT_METRICS_PORT,
  };
}
