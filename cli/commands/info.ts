import { notFound } from '../../common/errors.ts';
import { REFERENCE_HELP, resolveTask, taskArgument } from '../api/resolve-task.ts';
import { clusterFlag, jsonFlag } from '../flags/common-flags.ts';
import { integer, toggle } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';
import { renderHistory, renderTaskInfo } from '../render/task-info.ts';
import { print, printJson } from '../terminal.ts';

export const DEFAULT_RUN_LIMIT = 10;

export const limitFlag = {
  limit: integer(`how many runs to list (default: ${DEFAULT_RUN_LIMIT})`),
};

export const info = defineCommand({
  name: 'info',
  summary: "Show a task's settings, its next runs and its past ones",
  description: [REFERENCE_HELP],
  examples: ['info -c prod backup/nightly', 'info -c prod repair/all-weekly --cause --limit 3'],
  argument: taskArgument,
  flags: { ...clusterFlag, ...limitFlag, cause: toggle('show why runs failed'), ...jsonFlag },
  async run({ api, flags, argument }) {
    const cluster = api.cluster(flags.cluster);
    const key = await resolveTask(cluster, argument);
    const task = await cluster.scheduledTask(key);
    if (!task) throw notFound(`task ${argument} not found; see "sctool tasks --all"`);
    const runs = await cluster.history(key, flags.limit ?? DEFAULT_RUN_LIMIT);
    if (flags.json) printJson({ task, runs });
    else print((await renderTaskInfo(task)) + renderHistory(runs, flags.cause ?? false));
  },
});
