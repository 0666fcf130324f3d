import { readFileSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { invalid } from '../../../common/errors.ts';
import type { DatabaseNode } from '../../../openapi/node-api/node.ts';
import { parseSSTableName } from '../../sstable/file-name.ts';
import { lackingFile } from '../sstable-rule.ts';
import { cassandraSSTables } from './sstable-rule.ts';

/** The names in the directory, if Cassandra would pass over none of them. */
export async function loadableFiles(directory: string, node: DatabaseNode): Promise<string[]> {
  const names = await readdir(directory);
  for (const name of names) {
    const parsed = parseSSTableName(name);
    if (!parsed) throw invalid(`${name} is not named like an SSTable file`);
    if (!node.sstableVersions.includes(parsed.version)) {
      const advice =
        parsed.version === 'oa' && node.version.startsWith('5.')
          ? ' while its storage_compatibility_mode is CASSANDRA_4'
          : '';
      throw invalid(
        `Cassandra ${node.version} cannot read the format "${parsed.version}" of ${name}${advice}`,
      );
    }
  }
  const readToc = (name: string): string => readFileSync(join(directory, name), 'utf8');
  const lacking = lackingFile(cassandraSSTables, names, readToc);
  if (lacking) throw invalid(`cannot load an SSTable that has no ${lacking}`);
  return names;
}
