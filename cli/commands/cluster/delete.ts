import { clusterFlag } from '../../flags/common-flags.ts';
import { defineCommand } from '../../parse/command.ts';

export const remove = defineCommand({
  name: 'delete',
  summary: 'Remove a cluster and its tasks from the server',
  description: ['Its data and its backups stay. Nothing is asked first.'],
  examples: ['cluster delete -c staging'],
  flags: clusterFlag,
  async run({ api, flags }) {
    await api.cluster(flags.cluster).call('DELETE', '');
  },
});
