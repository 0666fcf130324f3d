import { decodeSamples, type Samples } from '../../common/backup-format/samples-file.ts';
import { messageOf } from '../../common/errors.ts';
import { readBestCopy } from './side-files.ts';
import type { StoredBackup } from './stored-backup.ts';

export const NO_SAMPLES = 'the backup has no row samples';

/** From the first location that has them whole. Otherwise the reason, unless a bucket does not answer. */
export async function readSavedSamples(
  backup: StoredBackup,
  signal: AbortSignal,
): Promise<Samples | string> {
  const copy = await readBestCopy(backup, 'samples', signal);
  if (copy === undefined) return NO_SAMPLES;
  const unreadable = (why: unknown): string => `its row samples cannot be read: ${messageOf(why)}`;
  return typeof copy === 'string' ? unreadable(copy) : decodeSamples(copy).catch(unreadable);
}
