import { createHash } from 'node:crypto';
import { mapSettled } from '../../../../common/concurrency.ts';
import { listTokens } from '../../../../openapi/node-api/node.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import { describeReplication } from '../../../schema/replication.ts';
import type { Schema } from '../../../schema/schema.ts';

export interface NodeTokens {
  node: LiveNode;
  tokens: string[];
}

export function readTokens(nodes: readonly LiveNode[], signal: AbortSignal): Promise<NodeTokens[]> {
  return mapSettled(nodes, async (node) => ({
    node,
    tokens: await node.agent.call(listTokens, {}, { signal }),
  }));
}

/** For each keyspace, a mark of all that decides which nodes hold its rows. */
export function placementsOn(
  nodes: readonly NodeTokens[],
  schema: Schema,
): (keyspace: string) => string {
  const places = nodes.map(({ node: { hostId, dc, rack, state }, tokens }) =>
    JSON.stringify([hostId, dc, rack, state, tokens.toSorted()]),
  );
  const ring = createHash('sha256').update(places.sort().join()).digest('base64url').slice(0, 11);
  return (name) => {
    const keyspace = schema.find('keyspace', name);
    return keyspace ? `${ring} ${describeReplication(keyspace)}` : ring;
  };
}
