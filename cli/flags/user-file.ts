import { readTextFile } from '../../common/config/text-file.ts';
import { codeOf, invalid, messageOf } from '../../common/errors.ts';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a directory',
};

/** Reads a text file named on the command line, in whichever way an editor saved it. */
export function readUserFile(path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    const code = codeOf(error);
    if (code === undefined) throw error;
    throw invalid(`cannot read ${path}: ${REASONS[code] ?? messageOf(error)}`, error);
  }
}
