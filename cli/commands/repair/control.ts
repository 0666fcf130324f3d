import { invalid } from '../../../common/errors.ts';
import { clusterFlag } from '../../flags/common-flags.ts';
import { integer } from '../../flags/flag-types.ts';
import type { Flag } from '../../flags/flag.ts';
import { parseIntensity } from '../../flags/values.ts';
import { defineCommand } from '../../parse/command.ts';

const intensity: Flag<number> = {
  help: "ranges or tablets at once for each shard; 0 is the node's limit, and a fraction is the share of the time spent repairing (a new task has 1)",
  placeholder: 'number',
  parse: parseIntensity,
};

export const paceFlags = {
  intensity,
  parallel: integer('jobs at once in the cluster; 0 is as many as possible (a new task has 0)'),
};

export const control = defineCommand({
  name: 'control',
  summary: 'Change the pace of the repair that is running',
  description: [
    'It takes effect with the next job. To change the task itself, use "sctool repair update".',
  ],
  examples: [
    'repair control -c prod --intensity 0.5',
    'repair control -c prod --intensity 0 --parallel 0',
  ],
  flags: { ...clusterFlag, ...paceFlags },
  async run({ api, flags }) {
    const settings = (['intensity', 'parallel'] as const).filter((name) => name in flags);
    if (settings.length === 0) throw invalid('give --intensity, --parallel or both');
    for (const name of settings) {
      await api.cluster(flags.cluster).call('PUT', `/repairs/${name}`, { [name]: flags[name] });
    }
  },
});
