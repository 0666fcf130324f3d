import type { VNode } from 'preact';
import { count } from '../../../common/text/figures.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { NodeStatus } from '../../../openapi/manager-api/status.ts';
import { clusterPath } from '../../api/paths.ts';
import { useResource } from '../../api/use-resource.ts';
import { Badge } from '../../components/badge.tsx';
import { Card } from '../../components/card.tsx';
import { DataTable, type Column } from '../../components/data-table.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { capitalize, formatAmount, formatRoughly } from '../../format.ts';

const MOVEMENTS: Record<string, string> = { L: ', leaving', J: ', joining', M: ', moving' };

export function Nodes({ clusterId }: { clusterId: string }): VNode {
  const status = useResource<NodeStatus[]>(`${clusterPath(clusterId)}/status`, 15 * SECOND);
  return (
    <Card title="Nodes">
      <Loaded resource={status} what="the nodes">
        {(nodes) => (
          <DataTable
            rows={nodes.toSorted((a, b) => Number(isWell(a)) - Number(isWell(b)))}
            keyOf={(node) => node.host_id}
            textOf={(node) => `${node.host} ${node.dc} ${node.host_id}`}
            columns={[
              {
                title: 'Node',
                cell: (node) => (
                  <div title={`Host ID ${node.host_id}`}>
                    {node.host}
                    <div class="detail">{node.dc}</div>
                  </div>
                ),
              },
              { title: 'State', cell: (node) => <RingState status={node.status} /> },
              probeColumn('CQL', 'cql'),
              probeColumn('Agent', 'rest'),
              nodes.some((node) => node.alternator_status) &&
                probeColumn('Alternator', 'alternator'),
              {
                title: 'Machine',
                cell: ({ cpu_count, total_ram, uptime }) =>
                  cpu_count > 0 && (
                    <div>
                      {count(cpu_count, 'CPU')}, {formatAmount(total_ram)}
                      <div class="detail">up {formatRoughly(uptime * SECOND)}</div>
                    </div>
                  ),
              },
              {
                title: 'Version',
                cell: (node) =>
                  node.scylla_version && (
                    <div>
                      {node.scylla_version}
                      <div class="detail">agent {node.agent_version}</div>
                    </div>
                  ),
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

function isWell({ status, cql_status, rest_status, alternator_status }: NodeStatus): boolean {
  return (
    status === 'UN' &&
    [cql_status, rest_status, alternator_status].every((probe) => probe === 'UP' || probe === '')
  );
}

function RingState({ status }: { status: string }): VNode {
  const movement = MOVEMENTS[status.charAt(1)] ?? '';
  return status.startsWith('U') ? (
    <Badge tone={movement ? 'warn' : 'good'}>Up{movement}</Badge>
  ) : (
    <Badge tone="bad">Down{movement}</Badge>
  );
}

function probeColumn(title: string, probe: 'cql' | 'rest' | 'alternator'): Column<NodeStatus> {
  return {
    title,
    cell(node) {
      const status = node[`${probe}_status`];
      if (status === '') return <span class="muted">not probed</span>;
      if (status === 'UP')
        return (
          <div>
            Up <span class="muted">{node[`${probe}_rtt_ms`]}&nbsp;ms</span>
          </div>
        );
      return (
        <div>
          <Badge tone="bad">
            {status.startsWith('HTTP') ? status : capitalize(status.toLowerCase())}
          </Badge>
          <div class="detail prose">{node[`${probe}_cause`]}</div>
        </div>
      );
    },
  };
}
