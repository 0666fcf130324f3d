import { keyspaceFlag, locationFlag } from '../../flags/common-flags.ts';
import { list, uuid } from '../../flags/flag-types.ts';
import { parseSize } from '../../flags/values.ts';
import { renderDrillTarget } from '../../render/drill.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';

export const drillSpec: TaskTypeSpec = {
  type: 'drill',
  properties: {
    ...locationFlag,
    'source-cluster-id': uuid(
      'the cluster that made the backups (default: this one, or the only one there)',
    ),
    ...keyspaceFlag,
    'max-size': {
      help: "how much of the backup one run restores, every replica's files counted; or off (default: 100G)",
      placeholder: 'size',
      parse: parseSize,
    },
    'rate-limit': list('MiB/s for each node, as [dc:]limit; 0 is no limit (default: 100)'),
  },
  preview: renderDrillTarget,
};

export const drill = createCommand(drillSpec, {
  name: 'drill',
  summary: 'Prove the newest backup by restoring it into scratch keyspaces',
  description: [
    'Each run restores the tables that were drilled longest ago, looks for their sampled rows, and drops the copies. It touches no live table, and may run on the cluster that was backed up or on another.',
  ],
  examples: [
    "restore drill -c prod -L s3:my-backups --name weekly --cron '0 4 * * SUN'",
    'restore drill -c staging -L s3:my-backups --source-cluster-id "$SOURCE_ID" --max-size 500G --wait',
  ],
  subcommands: [
    updateCommand(drillSpec, ['restore drill update -c prod drill/weekly --max-size 200G']),
  ],
});
