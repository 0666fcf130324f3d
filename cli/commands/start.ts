import { REFERENCE_HELP, resolveTask, taskArgument } from '../api/resolve-task.ts';
import { clusterFlag, jsonFlag, waitFlag } from '../flags/common-flags.ts';
import { toggle } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';
import { identityOf } from '../tasks/task-commands.ts';
import { printJson } from '../terminal.ts';
import { waitAndReport } from '../wait/wait-and-report.ts';

export const start = defineCommand({
  name: 'start',
  summary: 'Run a task now',
  description: ['The run continues what an earlier one left unfinished.', REFERENCE_HELP],
  examples: [
    'start -c prod backup/nightly --wait',
    'start -c prod repair/all-weekly --no-continue',
  ],
  argument: taskArgument,
  flags: { ...clusterFlag, 'no-continue': toggle('start from scratch'), ...waitFlag, ...jsonFlag },
  async run({ api, flags, argument }) {
    const cluster = api.cluster(flags.cluster);
    const task = await resolveTask(cluster, argument);
    // The start may be put off, and until then the latest run is one whose outcome is not ours.
    const [earlierRun] = flags.wait ? await cluster.history(task, 1) : [];
    await cluster.startTask(task, !flags['no-continue']);
    const json = flags.json ? identityOf(task) : undefined;
    if (flags.wait) await waitAndReport(cluster, task, { earlierRun, json });
    else if (json) printJson(json);
  },
});
