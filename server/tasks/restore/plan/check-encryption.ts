import {
  isKeysTable,
  KEYS_TABLE,
  keysAreNotInBackup,
} from '../../../../common/backup-format/sstable-encryption.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import type { SourceIndex } from '../../../../openapi/node-api/restore.ts';
import type { Planning } from './restore-plan.ts';

/** No API tells which keys a node has, and one that lacks a key reports the SSTable as malformed. */
export function warnOfEncryption(
  { backup, warn }: Planning,
  indexed: readonly SourceIndex[],
): void {
  const directories = indexed.flatMap((node) => node.directories);
  const tablesWith = (isWanted: (place: string) => boolean): string[] => {
    const found = directories.filter(({ keyPlaces }) => keyPlaces?.some(isWanted));
    return [...new Set(found.map(({ table }) => formatTable(table)))];
  };
  const encrypted = tablesWith(() => true);
  if (encrypted.length === 0) return;
  warn(
    `${keysAreNotInBackup(encrypted)}; every node needs the key files or the key service of the cluster that was backed up, or it takes sound SSTables for malformed`,
  );

  const replicated = tablesWith((place) => place === 'replicated');
  const restoresKeys = directories.some(
    ({ table, sstables }) => isKeysTable(table) && sstables.length > 0,
  );
  if (replicated.length === 0 || restoresKeys) return;
  const remedy = backup.tables.some((table) => isKeysTable(table) && table.size > 0)
    ? `name ${KEYS_TABLE.keyspace} in --keyspace too`
    : 'restore that table first, from a backup that has it';
  warn(
    `this restore leaves out ${formatTable(KEYS_TABLE)}, without which no node can read ${summarize(replicated)}; unless the cluster still has those keys, ${remedy}`,
  );
}
