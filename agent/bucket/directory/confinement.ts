import { realpath } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { invalid, isAbsent } from '../../../common/errors.ts';

/**
 * The path of a key, which need not exist yet. Whoever can write to the share could plant a link
 * there, and the agent would read, overwrite or delete the node's own files through it.
 */
export async function pathInside(root: string, key: string): Promise<string> {
  const path = join(root, key);
  for (let existing = path; existing.length > root.length; existing = dirname(existing)) {
    const real = await resolved(existing);
    if (real === undefined) continue;
    if (real === join(existing, '.')) break;
    if (relative(await realpath(root), real).split(sep)[0] !== '..') break;
    throw invalid(`${existing} leads out of the bucket through a symbolic link; remove the link`);
  }
  return path;
}

function resolved(path: string): Promise<string | undefined> {
  return realpath(path).catch((error: unknown) => {
    if (isAbsent(error)) return undefined;
    throw error;
  });
}
