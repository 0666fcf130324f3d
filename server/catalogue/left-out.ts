import type { LeftOutTable } from '../../common/backup-format/manifest.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable } from '../../common/tables/table-name.ts';

/** For each reason, words that complete "the backup …". */
export function describeLeftOut(tables: readonly LeftOutTable[] = []): string[] {
  return Array.from(
    groupBy(tables, ({ reason }) => reason),
    ([reason, own]) => `lacks the data of ${own.map(formatTable).join(', ')}: ${reason}`,
  );
}
