import { parseVersionedName } from '../../common/backup-format/file-version.ts';
import { formatStorage, parseLocation } from '../../common/backup-format/location.ts';
import type { BackupFilesInfo } from '../../openapi/manager-api/backup.ts';
import { lines } from '../format/lines.ts';

/** One line for each object: its URL, and where to copy it. Schema files come first. */
export function renderBackupFiles(
  nodes: readonly BackupFilesInfo[],
  { delimiter, withVersion }: { delimiter: string; withVersion: boolean },
): string {
  const line = (root: string, path: string, target: string): string =>
    `${root}/${path} ${delimiter} ${target}`;
  const schemas = nodes
    .filter((node) => node.schema)
    .map((node) => line(urlOf(node), node.schema, './'));
  const sstables = nodes.map((node) => {
    const root = urlOf(node);
    return (node.files ?? []).map(({ keyspace, table, version, path, files }) => {
      const directory = `${keyspace}/${table}${withVersion ? `-${version}` : ''}`;
      return (files ?? []).map((file) => {
        // A displaced copy must get its plain name back, so its target is a file.
        const plainName = parseVersionedName(file)?.name;
        return line(root, `${path}/${file}`, plainName ? `${directory}/${plainName}` : directory);
      });
    });
  });
  return lines([...new Set(schemas)], sstables);
}

function urlOf({ location }: BackupFilesInfo): string {
  return formatStorage(parseLocation(location)).replace(':', '://');
}
