import { groupBy } from '../../common/group-by.ts';
import { parseSSTableName } from '../sstable/file-name.ts';

/**
 * What an engine needs of an SSTable to load all its rows. Backup, validation, restore and
 * `download-files` all ask this, so that none of them accepts what another would refuse.
 *
 * @param sstable The name without a component, such as `nb-1-big`.
 * @param listed The components that its `TOC.txt` names; none if it has not been read.
 */
export type SSTableRule = (sstable: string, listed: readonly string[]) => string[];

export const TOC = 'TOC.txt';

/**
 * The first file that the SSTables among these lack.
 *
 * @param readToc Gives the text of a `TOC.txt` that is among them, where that is cheap.
 */
export function lackingFile(
  rule: SSTableRule,
  fileNames: readonly string[],
  readToc?: (name: string) => string,
): string | undefined {
  const files = fileNames.flatMap((name) => parseSSTableName(name) ?? []);
  for (const [base, own] of groupBy(files, (file) => file.base)) {
    const present = own.map(({ component }) => component);
    const text = present.includes(TOC) ? (readToc?.(`${base}-${TOC}`) ?? '') : '';
    // It may also name the files of indexes, which no backup holds.
    const listed = text
      .split(/\s+/)
      .filter((component) => parseSSTableName(`${base}-${component}`));
    const lacking = rule(base, listed).find((component) => !present.includes(component));
    if (lacking) return `${base}-${lacking}`;
  }
  return undefined;
}
