import { clusterFlag } from '../../flags/common-flags.ts';
import { list } from '../../flags/flag-types.ts';
import { required } from '../../flags/flag.ts';
import { defineCommand } from '../../parse/command.ts';
import { optionalLocationFlag, withNoticeIfSlow } from './bucket-query.ts';

const localSnapshot = defineCommand({
  name: 'local-snapshot',
  summary: "Delete the snapshots that backups left on the nodes' disks",
  description: ['Other snapshots stay. An unfinished backup then starts from scratch.'],
  examples: ['backup delete local-snapshot -c prod'],
  flags: clusterFlag,
  async run({ api, flags }) {
    await api.cluster(flags.cluster).call('DELETE', '/backups/local_snapshots');
  },
});

export const remove = defineCommand({
  name: 'delete',
  summary: 'Delete backups from a location',
  description: ['Files that other backups use stay. Nothing is asked first.'],
  examples: ['backup delete -c prod -T sm_20260307020000UTC'],
  flags: {
    ...clusterFlag,
    'snapshot-tag': required(list('the backups to delete', { short: 'T' })),
    ...optionalLocationFlag,
  },
  subcommands: [localSnapshot],
  async run({ api, flags }) {
    const query = { snapshot_tags: flags['snapshot-tag'], locations: flags.location };
    await withNoticeIfSlow(api.cluster(flags.cluster).call('DELETE', '/backups', query));
  },
});
