import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';

export interface TruncatedTable extends TableName {
  /** They bring back what it held. There are none without a safety backup. */
  commands: string[];
}

/** Nothing takes a truncation back by itself. The entry goes when a restore of the table finishes, or at a rollback. */
export const truncatedTable: ChangeKind<TruncatedTable> = {
  name: 'restore_truncated_table',
  describe: (table) =>
    `table ${formatTable(table)} was truncated and is not yet restored; ${wayBack(table)}`,
  outlivesRun: () => true,
  undo: () => Promise.resolve(),
};

export function wayBack({ commands }: TruncatedTable): string {
  return commands.length > 0
    ? `to get back what it held, run: ${commands.join(' && ')}`
    : 'no safety backup was taken';
}
