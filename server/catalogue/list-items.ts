import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { groupBy } from '../../common/group-by.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import type { BackupListItem, BackupUnit, SnapshotInfo } from '../../openapi/manager-api/backup.ts';
import { keysOf, lackingKeysOf } from './backup-keys.ts';
import type { StoredBackup } from './stored-backup.ts';

/** Why a backup stays, as far as that is known. */
export type Keeping = Pick<SnapshotInfo, 'kept' | 'kept_for'>;

/** One item for each task, over the tables that `selects` takes, or all. */
export function listItems(
  backups: readonly StoredBackup[],
  selects: ((table: TableName) => boolean) | undefined,
  whyKept: ReadonlyMap<StoredBackup, Keeping>,
): BackupListItem[] {
  const shown = backups
    .filter(({ state }) => state !== 'withdrawn')
    .map((backup) => ({
      ...backup,
      keeping: whyKept.get(backup),
      tables: backup.tables.filter((table) => selects?.(table) ?? true),
    }))
    .filter(({ tables }) => !selects || tables.length > 0);

  return [...groupBy(shown, ({ clusterId, taskId }) => `${clusterId}/${taskId}`)]
    .sort(([a], [b]) => a.localeCompare(b))
    .flatMap(([, own]) => {
      if (!own[0]) return [];
      const infos = own.map(snapshotInfo);
      const unfinished = infos.filter(({ nodes }) => nodes === 0);
      return {
        cluster_id: own[0].clusterId,
        task_id: own[0].taskId,
        units: unitsOf(own),
        snapshot_info: infos.filter(({ nodes }) => nodes > 0),
        ...(unfinished.length > 0 && { unfinished }),
        ...(own.some(({ record }) => record?.safety) && { safety: true }),
      };
    });
}

function snapshotInfo(backup: StoredBackup & { keeping?: Keeping }): SnapshotInfo {
  const { tag, takenAt, state, problems, nodes, tables, record, keeping } = backup;
  const downNodes = (record?.down_nodes ?? []).map(({ ip }) => ip);
  const [keys, lackingKeys] = [keysOf(nodes), lackingKeysOf(nodes)];
  return {
    snapshot_tag: tag,
    nodes: nodes.filter(({ kind }) => kind === 'final').length,
    size: sumOf(tables, ({ size }) => size),
    ...(state !== 'complete' && state !== 'withdrawn' && { state, problems }),
    ...(downNodes.length > 0 && { down_nodes: downNodes }),
    ...(record?.left_out && { left_out_tables: record.left_out.map(formatTable) }),
    ...(record?.without_quorum && { without_quorum: record.without_quorum }),
    ...(record?.restoring && { restoring_tables: record.restoring.map(formatTable) }),
    ...(takenAt !== snapshotTagTime(tag) && { taken_at: new Date(takenAt).toISOString() }),
    ...(record?.gap_since && { gap_since: record.gap_since }),
    ...(keys && { encryption_keys: keys }),
    ...(lackingKeys && { lacking_keys: lackingKeys }),
    ...keeping,
  };
}

function unitsOf(backups: StoredBackup[]): BackupUnit[] {
  const keyspaces = groupBy(
    backups.flatMap(({ tables }) => tables),
    ({ keyspace }) => keyspace,
  );
  return Array.from(keyspaces, ([keyspace, tables]) => ({
    keyspace,
    tables: [...new Set(tables.map(({ table }) => table))].sort(),
    all_tables: false,
  }));
}
