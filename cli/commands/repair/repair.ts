import { dcFlag, keyspaceFlag } from '../../flags/common-flags.ts';
import { text, toggle } from '../../flags/flag-types.ts';
import { parseSize } from '../../flags/values.ts';
import { renderRepairTarget } from '../../render/repair-target.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';
import { control, paceFlags } from './control.ts';
import { status } from './status.ts';
import { tablet } from './tablet.ts';

export const repairSpec: TaskTypeSpec = {
  type: 'repair',
  properties: {
    keyspace: {
      ...keyspaceFlag.keyspace,
      help: `${keyspaceFlag.keyspace.help} (default: '*,!system_traces')`,
    },
    ...dcFlag,
    host: text('address', 'only the ranges that this node holds'),
    'keyspace-replication': text('kind', 'all, vnodes or tablets (default: all)', {
      completions: ['all', 'vnodes', 'tablets'],
    }),
    ...paceFlags,
    'small-table-threshold': {
      help: 'tables smaller than this are repaired in few jobs (default: 1G)',
      placeholder: 'size',
      parse: parseSize,
    },
    'incremental-mode': text(
      'mode',
      "for tablets: incremental, full or disabled (default: ScyllaDB's)",
      {
        completions: ['incremental', 'full', 'disabled'],
      },
    ),
    'ignore-down-hosts': toggle('repair among the replicas that are up'),
    'fail-fast': toggle('stop at the first error, and do not retry'),
    'allow-empty': toggle('succeed if there is nothing to repair'),
  },
  preview: renderRepairTarget,
  adjust: (task, flags) =>
    flags['fail-fast'] ? { ...task, schedule: { ...task.schedule, num_retries: 0 } } : task,
};

export const repair = createCommand(repairSpec, {
  name: 'repair',
  summary: 'Repair a cluster, now or on a schedule',
  description: [
    'Without --cron or --start-date it runs once, now. The task is printed as type/name or type/ID.',
  ],
  examples: [
    'repair -c prod --wait',
    "repair -c prod --name shop -K shop --cron '0 23 * * SAT' --window Sat-22:00,Mon-05:00",
    'repair -c prod --intensity 0.5 --parallel 1 --dry-run',
  ],
  subcommands: [
    updateCommand(repairSpec, ["repair update -c prod repair/all-weekly --cron '30 1 * * SUN'"]),
    control,
    status,
    tablet,
  ],
});
