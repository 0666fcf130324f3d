import { formatBytes } from '../../common/byte-size.ts';
import { groupBy } from '../../common/group-by.ts';
import type { BackupListItem, SnapshotInfo } from '../../openapi/manager-api/backup.ts';
import { formatTables } from '../format/figures.ts';
import { type Lines, lines, section } from '../format/lines.ts';

export function renderBackupList(
  items: readonly BackupListItem[],
  show: { clusters: boolean; tables: boolean },
): string {
  return lines(
    [...groupBy(items, (item) => item.cluster_id)].map(([cluster, ofCluster]) => [
      show.clusters && [`Cluster: ${cluster}`, ''],
      ofCluster.map((item) => taskLines(item, show.tables)),
    ]),
  );
}

// Unfinished backups come after the others, because scripts take the first tag that they see.
function taskLines(item: BackupListItem, showTables: boolean): Lines {
  const keyspaces = item.units?.map(
    ({ keyspace, tables }) => `${keyspace} ${formatTables(tables, showTables)}`,
  );
  return [
    `backup/${item.task_id}`,
    section('Snapshots:', item.snapshot_info?.map(describeSnapshot)),
    section('Unfinished:', item.unfinished?.map(describeSnapshot)),
    section('Keyspaces:', keyspaces),
    !!item.unknown_task && 'The server does not know this task, so these backups never expire.',
    '',
  ];
}

function describeSnapshot(snapshot: SnapshotInfo): string {
  const {
    snapshot_tag,
    size,
    nodes,
    state = 'complete',
    problems = [],
    down_nodes = [],
    left_out_tables = [],
    without_quorum,
    restoring_tables,
    taken_at,
    kept,
  } = snapshot;
  const why = problems.length > 0 ? `: ${problems.join('; ')}` : '';
  return [
    `${snapshot_tag} (${size ? formatBytes(size) : 'n/a'}, ${nodes} nodes)`,
    state !== 'complete' && `[${state.toUpperCase()}${why}]`,
    down_nodes.length > 0 && `[NODES DOWN: ${down_nodes.join(', ')}]`,
    left_out_tables.length > 0 && `[LACKS TABLES: ${left_out_tables.join(', ')}]`,
    without_quorum && `[MAY LACK ACKNOWLEDGED WRITES: ${without_quorum.join(', ')}]`,
    restoring_tables && `[TAKEN DURING A RESTORE OF: ${restoring_tables.join(', ')}]`,
    taken_at && `[TAKEN AT ${taken_at}]`,
    kept && `[KEPT: ${kept}]`,
  ]
    .filter(Boolean)
    .join(' ');
}
