import { mapSettled } from '../../../common/concurrency.ts';
import { awaitSchema } from '../../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { LiveNode } from '../../cluster/topology.ts';

export async function changeSchema(cluster: ClusterConnection, statement: string): Promise<void> {
  await (await cluster.cql()).changeSchema(statement);
}

export async function awaitSchemaOn(
  nodes: readonly LiveNode[],
  signal: AbortSignal,
): Promise<void> {
  await mapSettled(nodes, ({ agent }) => agent.call(awaitSchema, {}, { signal }));
}
