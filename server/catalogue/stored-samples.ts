import { formatStorage } from '../../common/backup-format/location.ts';
import { decodeSamples, type Samples } from '../../common/backup-format/samples-file.ts';
import { messageOf } from '../../common/errors.ts';
import { readRowSamples } from '../../openapi/node-api/catalogue.ts';
import { askSite } from './sites.ts';
import type { StoredBackup } from './stored-backup.ts';

export const NO_SAMPLES = 'the backup has no row samples';

/** From the first location that has them whole. Otherwise the reason, unless a bucket does not answer. */
export async function readSavedSamples(
  backup: StoredBackup,
  signal: AbortSignal,
): Promise<Samples | string> {
  const { clusterId, taskId, tag } = backup;
  const recorded = backup.record?.samples;
  if (!recorded) return NO_SAMPLES;
  let reason = NO_SAMPLES;
  for (const site of new Set(backup.nodes.map((node) => node.site))) {
    const request = {
      location: formatStorage(site.location),
      id: { clusterId, taskId, tag },
      recorded,
    };
    const { content, problem } = await askSite(
      site,
      ({ agent }) => agent.call(readRowSamples, request, { signal }),
      signal,
    );
    if (content !== undefined) {
      return decodeSamples(Buffer.from(content, 'base64')).catch(
        (error: unknown) => `its row samples cannot be read: ${messageOf(error)}`,
      );
    }
    reason = `its row samples cannot be read: ${problem}`;
  }
  return reason;
}
