import { formatBackupId } from '../../../../common/backup-format/bucket-layout.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { invalid } from '../../../../common/errors.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import type { Listing } from '../../../catalogue/catalogue.ts';
import { copiesOf } from '../../../catalogue/side-files.ts';
import type { Run } from '../run-state.ts';

const FILES_AT_ONCE = 8;

/** A backup that has lost its roles fails the validation, but stays complete, since its rows can be restored. */
export async function checkRoles(
  { signal }: Run,
  listing: Listing,
  listAgain: () => Promise<Listing>,
): Promise<void> {
  const problems = new Map<string, string>();
  await mapSettled(
    completeIn(listing),
    async (backup) => {
      for await (const copy of copiesOf(backup, 'roles', signal))
        if (typeof copy === 'string') problems.set(formatBackupId(backup), copy);
    },
    FILES_AT_ONCE,
  );
  if (problems.size === 0) return;
  // A purge may have taken the file meanwhile, and then it has unlisted the backup first.
  const lost = completeIn(await listAgain()).flatMap((backup) => {
    const problem = problems.get(formatBackupId(backup));
    return problem === undefined ? [] : `the roles of ${backup.tag} cannot be read: ${problem}`;
  });
  if (lost.length > 0) throw invalid(`${firstFew(lost)}; take a new backup`);
}

function completeIn({ backups }: Listing): Listing['backups'] {
  return backups.filter(({ state }) => state === 'complete');
}
