import { DrydockError, kindOf, messageOf } from '../../../../common/errors.ts';
import type { BackupSchema } from '../../../../openapi/node-api/catalogue.ts';
import { awaitSchema } from '../../../../openapi/node-api/node.ts';
import { alternatorClient } from '../../../cluster/alternator-client.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { Topology } from '../../../cluster/topology.ts';
import { describeSchema } from '../../../schema/live/definitions.ts';
import { describeAlternator } from '../../../schema/live/describe-alternator.ts';

/**
 * The schema as of now. A database without a trustworthy `DESCRIBE` gives no CQL: its schema is
 * saved as the SSTables of `system_schema`.
 */
export async function readSchemaToSave(
  cluster: ClusterConnection,
  topology: Topology,
  signal: AbortSignal,
): Promise<BackupSchema> {
  try {
    const cql = topology.capabilities.describeSchema
      ? await describeSchema(cluster, signal)
      : undefined;
    const node = topology.live.find(({ description }) => description.alternator);
    const client = node && alternatorClient(node, cluster.settings);
    if (!client) return { cql };
    await node.agent.call(awaitSchema, {}, { signal });
    return { cql, alternator: await describeAlternator(client, topology.ownTables, signal) };
  } catch (error) {
    signal.throwIfAborted();
    const message = `cannot read the schema: ${messageOf(error)}; to back up without it, use --skip-schema`;
    throw new DrydockError(kindOf(error), message, error);
  }
}
