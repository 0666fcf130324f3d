import type { BackupFilesInfo } from '../../../openapi/manager-api/backup.ts';
import { jsonFlag } from '../../flags/common-flags.ts';
import { text, toggle } from '../../flags/flag-types.ts';
import { required } from '../../flags/flag.ts';
import { defineCommand } from '../../parse/command.ts';
import { renderBackupFiles } from '../../render/backup-files.ts';
import { print, printJson } from '../../terminal.ts';
import { bucketFlags, bucketQuery, withNoticeIfSlow } from './bucket-query.ts';

export const files = defineCommand({
  name: 'files',
  summary: "List a backup's files, for copying them with other tools",
  description: [
    'Each line has an object and the directory that it belongs in. An older version of a file has a suffix in the bucket, so its line ends in the name to give it.',
  ],
  examples: ['backup files -c prod -T sm_20260307020000UTC -K shop.orders'],
  flags: {
    ...bucketFlags,
    'snapshot-tag': required(
      text('tag', 'the backup, as "sctool backup list" shows it', { short: 'T' }),
    ),
    delimiter: text('text', 'what separates the two columns (default: a tab)', { short: 'd' }),
    'with-version': toggle("add each table's ID to its directory, as on a node"),
    ...jsonFlag,
  },
  async run({ api, flags }) {
    const query = { ...bucketQuery(flags), snapshot_tag: flags['snapshot-tag'] };
    const listing = api
      .cluster(flags.cluster)
      .call<BackupFilesInfo[] | null>('GET', '/backups/files', query);
    const nodes = (await withNoticeIfSlow(listing)) ?? [];
    if (flags.json) return printJson(nodes);
    const { delimiter = '\t', 'with-version': withVersion = false } = flags;
    print(renderBackupFiles(nodes, { delimiter, withVersion }));
  },
});
