import type { ClusterReport } from '../../../openapi/manager-api/report.ts';
import type { NodeStatus } from '../../../openapi/manager-api/status.ts';

/** Nodes that the cluster calls down, or that fail a probe. */
export function downNodesOf(nodes: readonly NodeStatus[]): NonNullable<ClusterReport['nodes']> {
  return {
    total: nodes.length,
    down: nodes.flatMap((node) => {
      const cause = causeOf(node);
      return cause ? { host: node.host, host_id: node.host_id, dc: node.dc, cause } : [];
    }),
  };
}

function causeOf(node: NodeStatus): string {
  if (node.status.startsWith('D')) return 'the node is down';
  const failures = [
    ['agent', node.rest_status, node.rest_cause],
    ['CQL', node.cql_status, node.cql_cause],
    ['Alternator', node.alternator_status, node.alternator_cause],
  ].filter(([, status]) => status !== '' && status !== 'UP');
  // Without its agent, a node fails every probe for that one reason.
  return failures
    .filter(([probe, , cause]) => probe === 'agent' || !cause || cause !== node.rest_cause)
    .map(([probe, status, cause]) => `${probe}: ${cause || status}`)
    .join('; ');
}
