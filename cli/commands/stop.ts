import { REFERENCE_HELP, resolveTask, taskArgument } from '../api/resolve-task.ts';
import { clusterFlag } from '../flags/common-flags.ts';
import { toggle } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';
import { waitUntilIdle } from '../wait/follow-task.ts';

export const stop = defineCommand({
  name: 'stop',
  summary: 'Stop a running task',
  description: [
    'The task keeps its progress and its schedule, and "sctool start" continues it.',
    REFERENCE_HELP,
  ],
  examples: ['stop -c prod repair/all-weekly --wait', 'stop -c prod backup/nightly --disable'],
  argument: taskArgument,
  flags: {
    ...clusterFlag,
    disable: toggle('also keep it from running again'),
    delete: toggle('also delete it'),
    wait: toggle('return only once the run has ended'),
  },
  async run({ api, flags, argument }) {
    const cluster = api.cluster(flags.cluster);
    const task = await resolveTask(cluster, argument);
    await cluster.stopTask(task, flags.disable ?? false);
    if (flags.wait) await waitUntilIdle(cluster, task);
    if (flags.delete) await cluster.deleteTask(task);
  },
});
