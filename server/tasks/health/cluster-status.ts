import type { NodeStatus } from '../../../openapi/manager-api/status.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { PROBE_MODES, probeNode } from './node-probes.ts';

/** Probes every node now. Rows are grouped by datacenter. */
export async function probeCluster(
  cluster: ClusterConnection,
  timeoutMs: number,
): Promise<NodeStatus[]> {
  const { nodes } = await cluster.readTopology();
  return Promise.all(
    nodes.map(async (node) => {
      const [cql, rest, alternator] = await Promise.all(
        PROBE_MODES.map((mode) => probeNode(mode, node, cluster.settings, timeoutMs)),
      );
      const { description } = node;
      return {
        dc: node.dc,
        host_id: node.hostId,
        host: node.address,
        status: `${node.up ? 'U' : 'D'}${node.state.charAt(0).toUpperCase()}`,
        ssl: description?.cql.tlsPort !== undefined && !cluster.settings.forceTlsDisabled,
        alternator_status: alternator?.status ?? '',
        alternator_rtt_ms: alternator?.rttMs ?? 0,
        alternator_cause: alternator?.cause ?? '',
        cql_status: cql?.status ?? '',
        cql_rtt_ms: cql?.rttMs ?? 0,
        cql_cause: cql?.cause ?? '',
        rest_status: rest?.status ?? '',
        rest_rtt_ms: rest?.rttMs ?? 0,
        rest_cause: rest?.cause ?? '',
        total_ram: description?.machine.memoryBytes ?? 0,
        uptime: description?.machine.uptimeSeconds ?? 0,
        cpu_count: description?.machine.cpuCount ?? 0,
        scylla_version: description?.version ?? '',
        agent_version: description?.agentVersion ?? '',
        release_notice: description?.releaseNotice,
      };
    }),
  );
}
