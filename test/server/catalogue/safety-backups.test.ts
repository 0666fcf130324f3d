import { expect, test } from 'vitest';
import { systemClock } from '../../../common/time/clock.ts';
import { DAY } from '../../../common/time/duration.ts';
import { expiredSafetyBackups, restoreEnds } from '../../../server/catalogue/safety-backups.ts';
import type { StoredBackup } from '../../../server/catalogue/stored-backup.ts';
import { temporaryStore } from '../../support/temporary-store.ts';

test('safety backups expire a week after their restore, unless they may be all that is left', async () => {
  const store = temporaryStore(systemClock);
  await store.put(restoreEnds, 'c', 'finished', { at: 0, keepsBackups: false });
  await store.put(restoreEnds, 'c', 'given up', { at: 0, keepsBackups: true });
  const backups = ['finished', 'given up', 'going on'].flatMap((taskId) =>
    ['complete', 'unfinished', 'unknown'].map((state) => ({ taskId, state }) as StoredBackup),
  );
  const expiredAt = async (now?: number) =>
    (await expiredSafetyBackups(store, 'c', backups, now)).map(
      ({ taskId, state }) => `${taskId}: ${state}`,
    );

  const halfWritten = ['finished: unfinished', 'given up: unfinished'];
  expect(await expiredAt(7 * DAY)).toEqual(halfWritten);
  expect(await expiredAt(undefined)).toEqual(halfWritten);
  expect(await expiredAt(7 * DAY + 1)).toEqual(['finished: complete', ...halfWritten]);
});
