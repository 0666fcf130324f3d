import { kindOf } from '../../../common/errors.ts';
import { httpRequest } from '../../../common/network/http-request.ts';
import { pingNode } from '../../../openapi/node-api/node.ts';
import { AgentRefusedToken } from '../../cluster/agent-transport.ts';
import {
  alternatorClient,
  AlternatorRefusal,
  alternatorUrl,
} from '../../cluster/alternator-client.ts';
import type { ClusterSettings } from '../../cluster/cluster-settings.ts';
import { isLive, type ClusterNode, type LiveNode } from '../../cluster/topology.ts';
import { probeCql } from './cql-probe.ts';
import { causeOf, timeProbe, type ProbeResult } from './probe.ts';

export const PROBE_MODES = ['cql', 'rest', 'alternator'] as const;
export type ProbeMode = (typeof PROBE_MODES)[number];

/** Undefined where there is nothing to probe: on a node that is not up and normal, or has no Alternator. */
export async function probeNode(
  mode: ProbeMode,
  node: ClusterNode,
  cluster: ClusterSettings,
  timeoutMs: number,
): Promise<ProbeResult | undefined> {
  if (!node.up || node.state !== 'normal') return undefined;
  if (mode === 'rest') {
    return timeProbe(
      () => node.agent.call(pingNode, {}, { once: true, timeoutMs }),
      (error) => error instanceof Error && error.cause instanceof AgentRefusedToken,
    );
  }
  if (isLive(node)) return (mode === 'cql' ? probeCql : probeAlternator)(node, cluster, timeoutMs);
  // Only the agent knows where the node serves its clients.
  return mode === 'cql' ? { status: 'ERROR', rttMs: 0, cause: causeOf(node.problem) } : undefined;
}

async function probeAlternator(
  node: LiveNode,
  cluster: ClusterSettings,
  timeoutMs: number,
): Promise<ProbeResult | undefined> {
  const url = alternatorUrl(node);
  const send = alternatorClient(node, cluster);
  if (url === undefined || !send) return undefined;
  return timeProbe(
    () =>
      send('ListTables', { Limit: 1 }, { timeoutMs }).catch(async (error: unknown) => {
        // Without the credentials that it wants, only its health page can be asked.
        if (kindOf(error) !== 'invalid') throw error;
        const { status } = await httpRequest(url, { timeoutMs, rejectUnauthorized: false });
        if (status !== 200) throw new Error(`HTTP ${status}`);
      }),
    (error) =>
      error instanceof AlternatorRefusal && /Unrecognized|Signature|AccessDenied/.test(error.type),
  );
}
