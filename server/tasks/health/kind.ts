import { setTimeout as delay } from 'node:timers/promises';
import pLimit from 'p-limit';
import type { Registry } from 'prom-client';
import { invalid } from '../../../common/errors.ts';
import type { ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { TaskKind } from '../../scheduler/task-kind.ts';
import { HealthMetrics } from './metrics.ts';
import { PROBE_MODES, probeNode, type ProbeMode } from './node-probes.ts';

// All clusters' checks fall due in the same second. Begun together, they would stall the API, and
// their round trips would measure each other.
const MS_BETWEEN_CHECKS = 10;

/** A scheduled check only feeds the metrics: it is DONE with nodes down, and fails if none can be asked. */
export function createHealthcheckKind(parts: {
  clusters: ClusterConnector;
  metrics: Registry;
  timeoutMs: number;
}): TaskKind<{ mode: ProbeMode }> {
  const metrics = new HealthMetrics(parts.metrics);
  const turns = pLimit(1);
  return {
    type: 'healthcheck',
    conflictsWith: () => false,

    parse(properties) {
      const mode = PROBE_MODES.find((known) => known === properties.mode);
      if (!mode) throw invalid(`mode: must be one of ${PROBE_MODES.join(', ')}`);
      return { mode };
    },

    run: ({ clusterId, properties: { mode }, signal }) =>
      parts.clusters.use(clusterId, async (cluster) => {
        await turns(async () => signal.aborted || delay(MS_BETWEEN_CHECKS));
        const { nodes } = await cluster.readTopology(signal).catch((error: unknown) => {
          if (!signal.aborted) metrics.recordOutage(mode, clusterId);
          throw error;
        });
        const findings = nodes.map(async (node) => {
          const result = await probeNode(mode, node, cluster.settings, parts.timeoutMs);
          const up = result ? result.status === 'UP' : node.up;
          return {
            labels: { dc: node.dc, rack: node.rack, host: node.address },
            up,
            rttMs: result?.rttMs ?? 0,
          };
        });
        metrics.record(mode, clusterId, await Promise.all(findings));
      }),

    async abandon({ clusterId, properties }) {
      metrics.forget(properties.mode, clusterId);
    },
  };
}
