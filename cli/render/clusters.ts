import { clusterWord, sctoolLine } from '../../common/text/suggested-command.ts';
import type { ClusterReply } from '../../openapi/manager-api/cluster.ts';
import { formatLabels } from '../format/key-values.ts';
import { lines } from '../format/lines.ts';
import { left, table } from '../format/table.ts';

export function renderClusterList(clusters: readonly ClusterReply[]): string {
  return lines(
    table(clusters, [
      left('ID', (cluster) => cluster.id),
      left('Name', (cluster) => cluster.name),
      left('Labels', (cluster) => formatLabels(cluster.labels)),
      left('Port', (cluster) => cluster.port || 'default'),
      left('Credentials', (cluster) => storedCredentials(cluster).join(', ')),
    ]),
  );
}

export function storedCredentials(cluster: ClusterReply): ('CQL' | 'Alternator')[] {
  return [
    ...(cluster.username ? (['CQL'] as const) : []),
    ...(cluster.alternator_access_key_id ? (['Alternator'] as const) : []),
  ];
}

export function renderNextSteps(id: string, name: string | undefined): string {
  return lines(
    'Cluster added. To leave out -c from now on, make it the default:',
    `  export SCYLLA_MANAGER_CLUSTER=${clusterWord({ id, name })}`,
    'Next, look at its nodes and tasks:',
    `  ${sctoolLine('status', { id, name })}`,
    `  ${sctoolLine('tasks', { id, name })}`,
  );
}
