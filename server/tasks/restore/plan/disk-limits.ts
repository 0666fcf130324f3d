import { mapSettled } from '../../../../common/concurrency.ts';
import { measureDisk } from '../../../../openapi/node-api/node.ts';
import type { LiveNode } from '../../../cluster/topology.ts';

/** The share of its disk that a restore leaves free: never so little that the node refuses writes. */
export function freePercentOn({ description }: LiveNode, minFreePercent: number): number {
  const critical = description.criticalDiskUse ?? 1;
  // The node keeps the level as a float, so 0.98 arrives with a tail.
  return Math.max(minFreePercent, Math.round((1 - critical) * 1000) / 10);
}

/** The loading node reports only an error code when a replica turns its rows away for lack of space. */
export async function describeFullDisks(
  nodes: readonly LiveNode[],
  signal: AbortSignal,
): Promise<string[]> {
  const found = await mapSettled(nodes, async ({ address, agent, description }) => {
    const { criticalDiskUse: critical } = description;
    if (critical === undefined) return [];
    const disk = await agent.call(measureDisk, {}, { signal, once: true }).catch(() => undefined);
    if (!disk || 1 - disk.freeBytes / disk.totalBytes <= critical) return [];
    return `${address} refuses streamed rows, since its disk is more than ${Math.round(critical * 100)}% full; free some space there`;
  });
  return found.flat();
}
