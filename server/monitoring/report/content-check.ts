import { sumOf } from '../../../common/sum.ts';
import type { ContentCheck } from '../../../openapi/manager-api/report.ts';
import { validateProgress } from '../../../openapi/manager-api/validate.ts';
import { writeTime } from '../../../openapi/manager-api/wire-times.ts';
import type { RunHistory } from '../../scheduler/run-history.ts';
import { labelOf, type Task } from '../../scheduler/task.ts';
import { VALIDATE_TYPE } from '../../tasks/validate/kind.ts';

const RUNS_TO_SEARCH = 30;

/** The last validation that read stored bytes and got through every node, whatever it found. */
export async function readContentCheck(
  history: RunHistory,
  tasks: readonly Task[],
): Promise<ContentCheck | null> {
  const runs = await Promise.all(
    tasks
      .filter(({ type }) => type === VALIDATE_TYPE)
      .map(async (task) =>
        (await history.list(task, RUNS_TO_SEARCH)).map((run) => ({ task, run })),
      ),
  );
  const ended = runs
    .flat()
    .filter(({ run }) => run.status === 'DONE' || run.status === 'ERROR')
    .sort((a, b) => (b.run.endTime ?? 0) - (a.run.endTime ?? 0));
  for (const { task, run } of ended) {
    const nodes = validateProgress.safeParse(await history.progress(task, run.id)).data ?? [];
    const bytes = sumOf(nodes, (node) => node.read_bytes);
    if (bytes === 0 || nodes.some((node) => node.completed_at === null)) continue;
    return {
      task: labelOf(task),
      task_id: task.id,
      checked_at: writeTime(run.endTime),
      read_bytes: bytes,
      damaged_files: sumOf(nodes, (node) => node.missing_files + node.damaged_files),
    };
  }
  return null;
}
