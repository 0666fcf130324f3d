import { rm, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { unavailable } from '../../common/errors.ts';
import { SCRATCH_KEYSPACE } from '../../common/tables/scratch-keyspace.ts';
import { HOUR } from '../../common/time/duration.ts';
import type { Engine } from '../engine/engine.ts';
import { subdirectories } from '../engine/snapshot-directories.ts';

/** Removes what the database keeps of a drill's keyspaces after dropping them. */
export async function clearScratch(engine: Engine, keyspaces: readonly string[]): Promise<void> {
  await engine.awaitSchema();
  const existing = (await engine.keyspaces()).map(({ name }) => name);
  const left = keyspaces.find((name) => existing.includes(name));
  if (left !== undefined) throw unavailable(`the node has not dropped keyspace ${left} yet`);

  for (const root of (await engine.describe()).dataDirectories) {
    for (const keyspace of await subdirectories(root)) {
      const directory = join(root, keyspace);
      if (keyspaces.includes(keyspace)) {
        for (const table of await subdirectories(directory))
          await rm(join(directory, table, 'snapshots'), { recursive: true, force: true });
      } else if (SCRATCH_KEYSPACE.test(keyspace) && !existing.includes(keyspace)) {
        // The node goes on deleting files after a drop, so only a later drill takes the directories.
        const { mtimeMs } = await stat(directory);
        if (Date.now() - mtimeMs > HOUR) await removeIfEmpty(directory);
      }
    }
  }
}

async function removeIfEmpty(directory: string): Promise<void> {
  for (const name of await subdirectories(directory)) await removeIfEmpty(join(directory, name));
  await rmdir(directory).catch(() => undefined);
}
