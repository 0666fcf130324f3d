import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../../common/errors.ts';
import { syncDirectory, syncFile } from '../../../common/service/sync-to-disk.ts';

/**
 * Runs `work`, and makes the files that it adds to these directories outlast a power cut. An import
 * rewrites `Statistics.db` and moves or copies the files, and syncs none of that.
 */
export async function syncingNewFiles<Result>(
  directories: readonly string[],
  work: () => Promise<Result>,
): Promise<Result> {
  const before = new Set(await filesIn(directories));
  const result = await work();
  for (const path of await filesIn(directories))
    if (!before.has(path)) await syncFile(path).catch(unlessGone);
  for (const directory of directories) await syncDirectory(directory).catch(unlessGone);
  return result;
}

async function filesIn(directories: readonly string[]): Promise<string[]> {
  const paths: string[] = [];
  for (const directory of directories) {
    const entries = await readdir(directory, { withFileTypes: true }).catch(unlessGone);
    for (const entry of entries ?? []) if (entry.isFile()) paths.push(join(directory, entry.name));
  }
  return paths;
}

/** A compaction may have replaced the file, and synced its own. */
function unlessGone(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
}
