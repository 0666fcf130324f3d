import { dcFlag, keyspaceFlag, locationFlag, methodFlag } from '../../flags/common-flags.ts';
import { integer, list, text, toggle } from '../../flags/flag-types.ts';
import { renderBackupTarget } from '../../render/backup-target.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';
import { remove } from './delete.ts';
import { files } from './files.ts';
import { listBackups } from './list.ts';
import { validate } from './validate.ts';

const LOCK_MODES = ['disabled', 'unlocked', 'locked', 'event-based-hold'];

export const backupSpec: TaskTypeSpec = {
  type: 'backup',
  properties: {
    ...locationFlag,
    ...keyspaceFlag,
    ...dcFlag,
    retention: integer('how many backups to keep (default: 3, unless --retention-days is given)'),
    'retention-days': integer(
      'keep backups for this many days; with --retention, either one ends a backup',
    ),
    'keep-hourly': integer('also keep the newest backup of each of the last N hours that have one'),
    'keep-daily': integer("the same for days, in the task's time zone"),
    'keep-weekly': integer('the same for weeks, which begin on Monday'),
    'keep-monthly': integer('the same for months'),
    'rate-limit': list('MiB/s for each node, as [dc:]limit; 0 is no limit (default: 100)'),
    'snapshot-parallel': list('nodes that snapshot at once, as [dc:]limit (default: all)'),
    'upload-parallel': list('nodes that upload at once, as [dc:]limit (default: all)'),
    transfers: integer("files at once on each node (default: -1, which is the agent's setting)"),
    ...methodFlag,
    samples: integer(
      'rows to sample of each table, for a restore to verify; 0 is off (default: 256)',
    ),
    reencrypt: toggle('in an encrypted location, send again all that an older key encrypted'),
    'purge-only': toggle('apply the retention, and take no backup'),
    'skip-schema': toggle('do not save the schema'),
    'save-passwords': toggle(
      "save the roles' password hashes (default: only in an encrypted location)",
    ),
    'retention-lock-mode': text('mode', `${LOCK_MODES.join(', ')} (default: disabled)`, {
      completions: LOCK_MODES,
    }),
    'override-retention-lock': toggle('replace the locks that files already have'),
  },
  preview: renderBackupTarget,
};

export const backup = createCommand(backupSpec, {
  name: 'backup',
  summary: 'Back up a cluster, now or on a schedule',
  description: [
    'It needs a --location; one without a datacenter serves all those not named. Files that the bucket already has are not sent again.',
    'Without --cron or --start-date it runs once, now. The task is printed as type/name or type/ID.',
  ],
  examples: [
    'backup -c prod -L s3:my-backups --wait',
    "backup -c prod -L s3:my-backups/prod --name nightly --cron '0 2 * * *' --retention 7",
    "backup -c prod -L s3:my-backups --name points --cron '@every 5m' --retention-days 1 --keep-hourly 168 --keep-daily 30",
    "backup -c prod -L eu:s3:backups-eu,us:s3:backups-us -K 'shop,!shop.carts' --dry-run",
  ],
  subcommands: [
    updateCommand(backupSpec, ['backup update -c prod backup/nightly --retention 14']),
    listBackups,
    files,
    validate,
    remove,
  ],
});
