import { pingNode } from '../../openapi/node-api/node.ts';
import type { ClusterRegistry } from '../cluster/registry.ts';

/**
 * Lets every agent hear of the new epoch now, so that it ends the last leader's deletions even if no
 * task is due. One that misses this learns of it from the next request.
 */
export async function announceEpoch(clusters: ClusterRegistry, signal: AbortSignal): Promise<void> {
  const tell = (id: string): Promise<unknown> =>
    clusters.use(id, async (cluster) => {
      // The agent of a node that is down can still reach the bucket.
      const { nodes } = await cluster.readTopology(signal);
      return Promise.allSettled(
        nodes.map(({ agent }) => agent.call(pingNode, {}, { signal, once: true })),
      );
    });
  const all = await clusters.list().catch(() => []);
  await Promise.allSettled(all.map(({ id }) => tell(id)));
}
