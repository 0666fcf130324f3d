import type { LeftOutTable } from '../../common/backup-format/manifest.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { summarize } from '../../common/text/summarize.ts';

/** For each reason, words that complete "the backup …". */
export function describeLeftOut(tables: readonly LeftOutTable[] = []): string[] {
  return Array.from(
    groupBy(tables, ({ reason }) => reason),
    ([reason, own]) => `lacks the data of ${own.map(formatTable).join(', ')}: ${reason}`,
  );
}

/** Words that complete "the backup …", if too few replicas of some of these keyspaces took part. */
export function describeLostQuorum(keyspaces: readonly string[] = []): string[] {
  if (keyspaces.length === 0) return [];
  return [
    `may lack acknowledged writes to ${summarize(keyspaces)}, since most replicas of some rows were down`,
  ];
}

/** The same for tables that were caught in the middle of a restore. */
export function describeRestoring(tables: readonly TableName[] = []): string[] {
  if (tables.length === 0) return [];
  return [
    `may hold only part of ${summarize(tables.map(formatTable))}, whose restore had not finished`,
  ];
}
