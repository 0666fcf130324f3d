import type { OutstandingChange } from '../../openapi/manager-api/run.ts';
import { orAbsent } from '../../openapi/manager-api/wire-values.ts';
import type { OutstandingChange as JournalChange } from '../cluster/journal.ts';
import type { TaskRecords } from '../scheduler/task-records.ts';
import { labelOf } from '../scheduler/task.ts';

/** Leaves out the changes of running tasks, which are expected to take them back. */
export function writeOutstanding(
  changes: readonly JournalChange[],
  clusterId: string,
  records: TaskRecords,
): OutstandingChange[] | undefined {
  const left = changes
    .filter(({ inUse }) => !inUse)
    .map(({ description, error, owners: [owner] }) => {
      const task = owner && records.get({ clusterId, id: owner.taskId });
      return {
        description: error ? `${description} (taking it back failed: ${error})` : description,
        task: task && labelOf(task),
      };
    });
  return orAbsent(left);
}
