import { referenceTo } from '../../common/text/task-reference.ts';
import type { RunReply } from '../../openapi/manager-api/run.ts';
import type { ClusterApi } from '../api/manager-api.ts';
import { type NamedTask } from '../api/resolve-task.ts';
import { renderOutcome } from '../render/progress.ts';
import { printJson, printToStderr } from '../terminal.ts';
import { failUnlessDone, followTask } from './follow-task.ts';

/**
 * What `--wait` does. All of it goes to stderr, so that a script reads the same stdout with and
 * without the flag. With `--json`, the last run is added to what the command would have printed.
 */
export async function waitAndReport(
  cluster: ClusterApi,
  task: NamedTask,
  { earlierRun, json }: { earlierRun?: RunReply; json?: object },
): Promise<void> {
  const report = await followTask(cluster, task, earlierRun);
  printToStderr(renderOutcome(referenceTo(task), report));
  if (json) printJson({ ...json, ...report });
  failUnlessDone(task, report.run);
}
