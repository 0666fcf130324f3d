import fs from 'node:fs';
import { realpath } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { promisify } from 'node:util';
import { codeOf, invalid, isAbsent } from '../../../common/errors.ts';
import { sharedByPath } from './shared-calls.ts';

const open = promisify(fs.open);
const sharedRealpath = sharedByPath((path) => realpath(path));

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

/** Gives a descriptor to read from. Only a file that is itself a link costs a check of its own. */
export async function openInside(root: string, key: string): Promise<number> {
  await pathInside(root, dirname(key));
  try {
    return await open(join(root, key), fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW);
  } catch (error) {
    if (codeOf(error) !== 'ELOOP') throw error;
    return open(await pathInside(root, key), 'r');
  }
}

function resolved(path: string): Promise<string | undefined> {
  return sharedRealpath(path).catch((error: unknown) => {
    if (isAbsent(error)) return undefined;
    throw error;
  });
}
