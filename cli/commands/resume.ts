import { clusterFlag } from '../flags/common-flags.ts';
import { toggle } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';

export const resume = defineCommand({
  name: 'resume',
  summary: "Let a suspended cluster's tasks run again",
  examples: ['resume -c prod', 'resume -c prod --start-tasks --start-tasks-missed-activation'],
  flags: {
    ...clusterFlag,
    'start-tasks': toggle('restart the tasks that the suspension stopped'),
    'start-tasks-missed-activation': toggle('run once each task that fell due meanwhile'),
    'no-continue': toggle('start each task from scratch'),
  },
  run: ({ api, flags }) =>
    api.cluster(flags.cluster).setSuspended(false, {
      start_tasks: flags['start-tasks'] ?? false,
      start_tasks_missed_activation: flags['start-tasks-missed-activation'] ?? false,
      no_continue: flags['no-continue'] ?? false,
    }),
});
