import { invalid } from '../../../common/errors.ts';
import { count } from '../../../common/text/figures.ts';
import type { RestoreTarget } from '../../../openapi/manager-api/restore.ts';
import type { ClusterApi } from '../../api/manager-api.ts';
import type { TaskDraft } from '../../api/task-draft.ts';
import { lines } from '../../format/lines.ts';
import { pointLines } from '../../render/recovery-point.ts';
import { truncationLines } from '../../render/restore-target.ts';
import { ask, canAsk, printToStderr, printWarnings } from '../../terminal.ts';

/** Lists the tables that a restore would truncate, and binds the task to those that were confirmed. */
export async function confirmTruncation(
  cluster: ClusterApi,
  task: TaskDraft,
  yes: boolean,
): Promise<TaskDraft> {
  if (!task.properties.truncate) return task;
  const target = await cluster.target<RestoreTarget>('restore', task);
  const { truncate_tables, snapshot_tag, source_cluster_id, recovery_point } = target;
  if (!truncate_tables) throw invalid('this server does not know --truncate; upgrade it');
  printToStderr(lines(truncationLines(target)));
  if (!yes) {
    if (!canAsk())
      throw invalid('--truncate needs a confirmation; without a terminal, give it with --yes');
    printWarnings(target.warnings);
    printToStderr(lines(`Snapshot Tag:\t${snapshot_tag}`, pointLines(recovery_point)));
    const tables = count(Object.keys(truncate_tables).length, 'table');
    const answer = await ask(`Replace all rows of ${tables} by those of this backup? Type yes: `);
    if (answer.trim().toLowerCase() !== 'yes') throw invalid('not confirmed; nothing was changed');
  }
  // A backup that finishes while the question is open must not take the place of the one shown.
  const isChosen = task.properties.snapshot_tag !== snapshot_tag;
  const choice = isChosen && { snapshot_tag, source_cluster_id, recovery_point, was_latest: true };
  return { ...task, properties: { ...task.properties, ...choice, truncate_tables } };
}
