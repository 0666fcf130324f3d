import { formatBytes } from '../../common/byte-size.ts';
import { groupBy } from '../../common/group-by.ts';
import { SECOND } from '../../common/time/duration.ts';
import { formatElapsed } from '../../common/time/wire-time.ts';
import type { NodeStatus } from '../../openapi/manager-api/status.ts';
import type { SuspendDetails } from '../../openapi/manager-api/suspend.ts';
import { type Lines, lines } from '../format/lines.ts';
import { type Column, left, table } from '../format/table.ts';
import { outstandingLines } from './outstanding-changes.ts';

const PROBE_NAMES = { alternator: 'alternator', cql: 'CQL', rest: 'REST' } as const;
type Probe = keyof typeof PROBE_NAMES;

/** What holds the cluster up. It comes first, since it is known even when no node answers. */
export function renderSuspension(cluster: string, details: SuspendDetails): string {
  return lines(
    table(details.suspended ? [details] : [], [
      left('Cluster ID', () => cluster),
      left('Suspended', () => 'true'),
      left('Allowed Task', () => details.allow_task_type ?? ''),
    ]),
    outstandingLines(details.outstanding_changes),
  );
}

export function renderNodes(nodes: readonly NodeStatus[]): string {
  const hasAlternator = nodes.some((node) => node.alternator_status);
  const columns: Column<NodeStatus>[] = [
    left('', (node) => node.status),
    ...(hasAlternator ? [probeColumn('Alternator', 'alternator')] : []),
    probeColumn('CQL', 'cql'),
    probeColumn('REST', 'rest'),
    left('Address', (node) => node.host),
    left('Uptime', (node) => (node.uptime ? formatElapsed(node.uptime * SECOND) : '-')),
    left('CPUs', (node) => node.cpu_count || '-'),
    left('Memory', (node) => (node.total_ram ? formatBytes(node.total_ram) : '-')),
    left('Scylla', (node) => withoutBuild(node.scylla_version)),
    left('Agent', (node) => withoutBuild(node.agent_version)),
    left('Host ID', (node) => node.host_id),
  ];
  return lines(
    [...groupBy(nodes, (node) => node.dc)].map(([dc, members]) => [
      `Datacenter: ${dc}`,
      table(members, columns),
      errorLines(members),
    ]),
    [...new Set(nodes.flatMap((node) => node.release_notice ?? []))].map(
      (text) => `Notice: ${text}`,
    ),
  );
}

function probeColumn(title: string, probe: Probe): Column<NodeStatus> {
  return left(title, (node) => {
    const status = node[`${probe}_status`];
    const tls = node.ssl && probe !== 'rest' ? ' SSL' : '';
    return status ? `${status}${tls} (${Math.round(node[`${probe}_rtt_ms`])}ms)` : '-';
  });
}

function withoutBuild(version: string): string {
  return version.replace(/-.*/, '') || '-';
}

function errorLines(nodes: readonly NodeStatus[]): Lines {
  const errors = nodes.flatMap((node) =>
    (Object.keys(PROBE_NAMES) as Probe[])
      .filter((probe) => node[`${probe}_cause`])
      .map((probe) => `- ${node.host} ${PROBE_NAMES[probe]}: ${node[`${probe}_cause`]}`),
  );
  return errors.length > 0 && ['Errors:', errors, ''];
}
