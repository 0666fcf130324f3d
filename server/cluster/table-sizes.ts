import { mapSettled } from '../../common/concurrency.ts';
import type { TableName } from '../../common/table-name.ts';
import { measureTables } from '../../openapi/node-api/node.ts';
import type { LiveNode } from './topology.ts';

const NODES_AT_ONCE = 16;

/** Each table's bytes on disk, summed over the nodes. */
export async function measureOnNodes(
  nodes: readonly LiveNode[],
  chosen: readonly TableName[],
  signal?: AbortSignal,
): Promise<number[]> {
  const tables = chosen.map(({ keyspace, table }) => ({ keyspace, table }));
  const totals = tables.map(() => 0);
  await mapSettled(
    nodes,
    async ({ agent }) => {
      const sizes = await agent.call(measureTables, { tables }, { signal });
      sizes.forEach((size, index) => (totals[index]! += size));
    },
    NODES_AT_ONCE,
  );
  return totals;
}
