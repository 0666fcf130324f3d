import { parseLocation, type Location } from '../../common/backup-format/location.ts';
import { invalid } from '../../common/errors.ts';
import { backupProperties } from '../../openapi/manager-api/backup.ts';
import type { TaskDirectory } from '../scheduler/task-kind.ts';

export const BACKUP_TYPE = 'backup';

/** The given locations, or else those of the cluster's enabled backup tasks. */
export async function locationsOrDefault(
  tasks: TaskDirectory,
  clusterId: string,
  given: readonly string[],
): Promise<Location[]> {
  if (given.length > 0) return given.map(parseLocation);
  const texts = (await tasks.tasksOfType(clusterId, BACKUP_TYPE))
    .filter(({ enabled, deleted }) => enabled && !deleted)
    .flatMap(({ properties }) => backupProperties.safeParse(properties).data?.location ?? []);
  if (texts.length > 0) return [...new Set(texts)].map(parseLocation);
  throw invalid(
    'missing location: the cluster has no enabled backup task to take it from; use --location',
  );
}
