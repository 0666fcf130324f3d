import type { SideFileKind } from '../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../common/backup-format/location.ts';
import { readSideFile } from '../../openapi/node-api/catalogue.ts';
import { askSite } from './sites.ts';
import type { StoredBackup } from './stored-backup.ts';

/** One location's copy: its bytes if they are whole, and otherwise what is wrong. */
export type Copy = Buffer | string;

/** The copies, one location after another; none if the backup has no such file. Throws if a bucket does not answer. */
export async function* copiesOf(
  backup: StoredBackup,
  kind: SideFileKind,
  signal: AbortSignal,
): AsyncGenerator<Copy> {
  const { clusterId, taskId, tag } = backup;
  const recorded = backup.record?.[kind];
  if (!recorded) return;
  for (const site of new Set(backup.nodes.map((node) => node.site))) {
    const location = formatStorage(site.location);
    const request = { location, id: { clusterId, taskId, tag }, kind, recorded };
    const { content, problem = '' } = await askSite(
      site,
      ({ agent }) => agent.call(readSideFile, request, { signal }),
      signal,
    );
    yield content === undefined ? problem : Buffer.from(content, 'base64');
  }
}

/** The first copy that is whole, or else the last. */
export async function readBestCopy(
  backup: StoredBackup,
  kind: SideFileKind,
  signal: AbortSignal,
): Promise<Copy | undefined> {
  let copy: Copy | undefined;
  for await (copy of copiesOf(backup, kind, signal)) if (typeof copy !== 'string') break;
  return copy;
}
