import { integer, list, toggle } from '../../flags/flag-types.ts';
import { parsePercent } from '../../flags/values.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';
import { optionalLocationFlag } from './bucket-query.ts';

const spec: TaskTypeSpec = {
  type: 'validate_backup',
  properties: {
    ...optionalLocationFlag,
    'read-data': {
      help: 'also read the files and compare their checksums: all of them, or this percentage',
      placeholder: 'percent',
      implied: '100',
      takesNext: /^[\d.]+%?$/,
      parse: parsePercent,
    },
    'rate-limit': list(
      'MiB/s that each node may read, as [dc:]limit; 0 is no limit (default: 100)',
    ),
    'delete-orphaned-files': toggle('delete the files that no backup uses'),
    parallel: integer('nodes at once (default: 0, which is all)'),
  },
};

export const validate = createCommand(spec, {
  name: 'validate',
  summary: 'Check that the backups in a location are whole',
  description: [
    'The run fails if a backup is broken, or if there are orphaned files that it was not told to delete.',
  ],
  examples: [
    'backup validate -c prod --read-data --wait',
    "backup validate -c prod --name weekly --cron '0 6 * * MON' --read-data=10",
  ],
  subcommands: [
    updateCommand(spec, ['backup validate update -c prod validate_backup/weekly --read-data=25']),
  ],
});
