import { snapshotTagTime } from '../../../common/backup-format/snapshot-tag.ts';
import { referenceTo } from '../../../common/text/task-reference.ts';
import type {
  BackupListItem,
  BackupState,
  SnapshotInfo,
} from '../../../openapi/manager-api/backup.ts';
import type { TaskListItem } from '../../../openapi/manager-api/task.ts';

export interface Backup extends SnapshotInfo {
  key: string;
  state: BackupState;
  time: number;
  /** The name of the task that made it. */
  task: string;
  item: BackupListItem;
}

/** Backups, of which one is chosen for the restore command. */
export interface Choice {
  backups: readonly Backup[];
  chosen: Backup | undefined;
  onChoose: (key: string) => void;
}

/** Newest first. */
export function backupsOf(
  items: readonly BackupListItem[],
  tasks: readonly TaskListItem[],
): Backup[] {
  return items
    .flatMap((item) => {
      const task = referenceTo(
        tasks.find(({ id }) => id === item.task_id) ?? {
          type: item.safety ? 'restore' : 'backup',
          id: item.task_id,
        },
      );
      return [...item.snapshot_info, ...(item.unfinished ?? [])].map((info) => ({
        ...info,
        key: `${item.cluster_id}/${item.task_id}/${info.snapshot_tag}`,
        state: info.state ?? 'complete',
        time: info.taken_at ? Date.parse(info.taken_at) : snapshotTagTime(info.snapshot_tag),
        task,
        item,
      }));
    })
    .sort((a, b) => b.time - a.time);
}

/** Where backup tasks write: the enabled ones, or the others if none is. */
export function locationsOf(tasks: readonly TaskListItem[]): string[] {
  const backups = tasks.filter(({ type }) => type === 'backup');
  const enabled = backups.filter((task) => task.enabled);
  const locations = (enabled.length > 0 ? enabled : backups).flatMap(({ properties }) =>
    Object.entries(properties).flatMap(([key, value]) =>
      key.toLowerCase() === 'location' ? value : [],
    ),
  );
  return [...new Set(locations.filter((location) => typeof location === 'string'))].sort();
}
