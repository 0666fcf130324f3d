import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Clock } from '../../common/time/clock.ts';
import { SqliteStore } from '../../server/store/sqlite/sqlite-store.ts';

/** A store that lasts for the calling test. */
export function temporaryStore(clock: Clock) {
  const directory = mkdtempSync(join(tmpdir(), 'drydock-store-'));
  const store = new SqliteStore(join(directory, 'state.db'), clock);
  onTestFinished(async () => {
    await store.close();
    rmSync(directory, { recursive: true });
  });
  return store;
}
