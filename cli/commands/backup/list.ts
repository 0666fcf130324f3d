import type { BackupListItem } from '../../../openapi/manager-api/backup.ts';
import { jsonFlag } from '../../flags/common-flags.ts';
import { date, toggle } from '../../flags/flag-types.ts';
import { defineCommand } from '../../parse/command.ts';
import { renderBackupList } from '../../render/backup-list.ts';
import { print, printJson, printToStderr, printWarnings } from '../../terminal.ts';
import { bucketFlags, bucketQuery, withNoticeIfSlow } from './bucket-query.ts';

export const listBackups = defineCommand({
  name: 'list',
  summary: 'List the backups in a location, newest first',
  description: [
    'A backup that is not complete is marked UNFINISHED, DAMAGED or UNKNOWN, with the reason. One taken while nodes were down names them.',
    'For a task with --keep-hourly or another tier, it says what keeps each backup, shows gaps, and folds long runs.',
  ],
  examples: [
    'backup list -c prod',
    'backup list -c staging -L s3:my-backups --all-clusters --min-date now-7d',
  ],
  flags: {
    ...bucketFlags,
    'min-date': date('only those taken since: RFC 3339, or now-7d'),
    'max-date': date('only those taken until'),
    'show-tables': toggle('name the tables instead of counting them'),
    'show-all': toggle('do not fold long runs of backups'),
    ...jsonFlag,
  },
  async run({ api, flags }) {
    const query = {
      ...bucketQuery(flags),
      min_date: flags['min-date'],
      max_date: flags['max-date'],
    };
    const listing = api
      .cluster(flags.cluster)
      .call<BackupListItem[] | null>('GET', '/backups', query);
    const items = (await withNoticeIfSlow(listing)) ?? [];
    printWarnings([...new Set(items.flatMap((item) => item.warnings ?? []))]);
    if (flags.json) return printJson(items);
    if (items.length === 0)
      printToStderr('No backup was found; check the location, its prefix and any filter.\n');
    const show = {
      clusters: flags['all-clusters'] ?? false,
      tables: flags['show-tables'] ?? false,
      all: flags['show-all'] ?? false,
    };
    print(renderBackupList(items, show));
  },
});
