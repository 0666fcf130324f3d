import { referenceTo } from '../../common/text/task-reference.ts';
import type { ExportedCluster } from './export-file.ts';

/** A server's record of what a restore has changed is not in the file. */
export function warnOfUnfinishedRestores(entries: readonly ExportedCluster[]): string[] {
  return entries.flatMap(({ cluster, tasks }) =>
    tasks
      .filter(
        ({ type, status }) => type.endsWith('restore') && status !== 'DONE' && status !== 'NEW',
      )
      .map(
        (task) =>
          `${referenceTo(task)} of cluster ${cluster.name || cluster.id} has not finished (${task.status}). It may have left tables half loaded, their views and indexes dropped, and tombstone collection and compaction off. The new server cannot take that back: finish it on the old one, or restore again and follow the notices`,
      ),
  );
}
