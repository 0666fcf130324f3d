import { keyspaceFlag, locationFlag, methodFlag } from '../../flags/common-flags.ts';
import { integer, list, pairs, toggle } from '../../flags/flag-types.ts';
import { renderRestoreTarget } from '../../render/restore-target.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';
import { drill } from './drill.ts';
import { oneToOne } from './one-to-one.ts';
import { rollback } from './rollback.ts';
import { skipVerify, snapshotTag, sourceClusterId, unpinAgentCpu } from './source-flags.ts';

const whatToRestore = {
  ...locationFlag,
  'snapshot-tag': snapshotTag,
  'source-cluster-id': sourceClusterId,
  'restore-schema': toggle('create the keyspaces, types, tables, indexes and views'),
  'restore-tables': toggle('load the data'),
  ...keyspaceFlag,
  'dc-mapping': pairs(
    'from=to,...',
    "which of this cluster's datacenters takes each of the backup's",
  ),
  rename: pairs('old=new,...', 'restore a keyspace, or a keyspace.table, under another name'),
};

const spec: TaskTypeSpec = {
  type: 'restore',
  properties: {
    ...whatToRestore,
    'allow-partial': toggle('go on past lost or corrupt files, and report what was left out'),
    'skip-verify': skipVerify,
    'batch-size': integer(
      'SSTables for each shard in one load (default: 0, which sizes them itself)',
    ),
    parallel: integer('nodes at once (default: 0, which is all)'),
    transfers: integer(
      "files at once on each node; -1 is the agent's setting (default: 0, which is two a shard)",
    ),
    'rate-limit': list('MiB/s for each node, as [dc:]limit (default: no limit)'),
    'allow-compaction': toggle('leave automatic compaction on meanwhile'),
    'unpin-agent-cpu': unpinAgentCpu,
    ...methodFlag,
  },
  fixed: Object.keys(whatToRestore),
  preview: renderRestoreTarget,
};

export const restore = createCommand(spec, {
  name: 'restore',
  summary: 'Restore a backup into a cluster of any shape',
  description: [
    'It needs a --location, a --snapshot-tag, and --restore-schema, --restore-tables or both. Everything that can be checked is checked before the first change.',
  ],
  examples: [
    'restore -c new -L s3:my-backups -T latest --restore-schema --restore-tables --wait',
    'restore -c prod -L s3:my-backups -T sm_20260307020000UTC --restore-tables -K shop.orders --dry-run',
    'restore -c prod -L s3:my-backups -T latest --restore-schema --restore-tables -K shop.orders --rename shop.orders=shop.orders_old',
  ],
  subcommands: [
    updateCommand(spec, ['restore update -c prod restore/data --rate-limit 200']),
    rollback,
    drill,
    oneToOne,
  ],
});
