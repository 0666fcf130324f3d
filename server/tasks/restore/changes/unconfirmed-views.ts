import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { ViewWriteCounts } from '../../../../openapi/node-api/restore.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';

/** By host ID. */
export type ViewWriteMarks = Record<string, ViewWriteCounts>;

export interface UnconfirmedViews extends TableName {
  /** From before the first load. */
  marks: ViewWriteMarks;
}

/**
 * Views that a load fills. Loading a row again writes nothing to them, so the doubt about what
 * they missed passes from run to run, and from task to task, until a stage clears it.
 */
export const unconfirmedViews: ChangeKind<UnconfirmedViews> = {
  name: 'restore_unconfirmed_views',
  describe: (table) => `the views of ${formatTable(table)} may lack rows that were loaded`,
  outlivesRun: () => true,
  undo: () => Promise.resolve(),
};
