import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { formatBytes } from '../../common/byte-size.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatAge } from '../../common/time/duration.ts';
import type { BackupListItem, SnapshotInfo } from '../../openapi/manager-api/backup.ts';
import { formatTables } from '../format/figures.ts';
import { type Lines, lines, section } from '../format/lines.ts';
import { formatTime } from '../format/time.ts';
import { describeKeeping, foldPoints, type PointLine } from './kept-points.ts';

interface Show {
  clusters: boolean;
  tables: boolean;
  /** Every point of a task with tiers. */
  all: boolean;
}

export function renderBackupList(items: readonly BackupListItem[], show: Show): string {
  return lines(
    [...groupBy(items, (item) => item.cluster_id)].map(([cluster, ofCluster]) => [
      show.clusters && [`Cluster: ${cluster}`, ''],
      ofCluster.map((item) => taskLines(item, show)),
    ]),
  );
}

// Unfinished backups come after the others, because scripts take the first tag that they see.
function taskLines(item: BackupListItem, show: Show): Lines {
  const keyspaces = item.units?.map(
    ({ keyspace, tables }) => `${keyspace} ${formatTables(tables, show.tables)}`,
  );
  const snapshots = item.tiered
    ? describePoints(item.snapshot_info, show)
    : item.snapshot_info?.map(describeSnapshot);
  return [
    `${item.safety ? 'restore' : 'backup'}/${item.task_id}`,
    section('Snapshots:', snapshots),
    section('Unfinished:', item.unfinished?.map(describeSnapshot)),
    section('Keyspaces:', keyspaces),
    !!item.safety &&
      `These are safety backups of restore/${item.task_id}, taken before it truncated tables. Its run names the one to use, and says how long they stay.`,
    !!item.unknown_task && 'The server does not know this task, so these backups never expire.',
    '',
  ];
}

function describePoints(snapshots: readonly SnapshotInfo[], { all }: Show): string[] {
  const points = snapshots.flatMap((snapshot, at): PointLine[] => {
    const { kept, kept_for: keptFor } = snapshot;
    const keeping = keptFor && !kept ? ` ${describeKeeping(keptFor)}` : '';
    const text = describeSnapshot(snapshot) + keeping;
    const keys = String(snapshot.encryption_keys);
    const hasOtherKeys = at > 0 && keys !== String(snapshots[at - 1]?.encryption_keys);
    const standsOut = hasOtherKeys || marksOf(snapshot).length > 0;
    return [{ text, keptFor, standsOut }, ...gapBefore(snapshot)];
  });
  return all ? points.map(({ text }) => text) : foldPoints(points);
}

function gapBefore({ snapshot_tag, taken_at, gap_since }: SnapshotInfo): PointLine[] {
  if (!gap_since) return [];
  const end = taken_at ? Date.parse(taken_at) : snapshotTagTime(snapshot_tag);
  const text = `GAP: no backup for ${formatAge(end - Date.parse(gap_since))} after ${formatTime(gap_since)}`;
  return [{ text, keptFor: undefined, standsOut: true }];
}

function describeSnapshot(snapshot: SnapshotInfo): string {
  const { snapshot_tag, size, nodes, encryption_keys: keys } = snapshot;
  const head = `${snapshot_tag} (${size ? formatBytes(size) : 'n/a'}, ${nodes} nodes)`;
  const encrypted = keys ? [`[ENCRYPTED${keys.length > 0 ? `: ${keys.join(', ')}` : ''}]`] : [];
  return [head, ...encrypted, ...marksOf(snapshot)].join(' ');
}

function marksOf(snapshot: SnapshotInfo): string[] {
  const {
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
    state !== 'complete' && `[${state.toUpperCase()}${why}]`,
    down_nodes.length > 0 && `[NODES DOWN: ${down_nodes.join(', ')}]`,
    left_out_tables.length > 0 && `[LACKS TABLES: ${left_out_tables.join(', ')}]`,
    without_quorum && `[MAY LACK ACKNOWLEDGED WRITES: ${without_quorum.join(', ')}]`,
    restoring_tables && `[TAKEN DURING A RESTORE OF: ${restoring_tables.join(', ')}]`,
    taken_at && `[TAKEN AT ${taken_at}]`,
    kept && `[KEPT: ${kept}]`,
  ].flatMap((mark) => mark || []);
}
