import { keyspaceFlag, locationFlag, methodFlag } from '../../flags/common-flags.ts';
import { date, integer, list, pairs, text, toggle } from '../../flags/flag-types.ts';
import { renderRestoreTarget } from '../../render/restore-target.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';
import { confirmTruncation } from './confirm-truncation.ts';
import { drill } from './drill.ts';
import { oneToOne } from './one-to-one.ts';
import { rollback } from './rollback.ts';
import { skipVerify, snapshotTag, sourceClusterId, unpinAgentCpu } from './source-flags.ts';

const whatToRestore = {
  ...locationFlag,
  'snapshot-tag': snapshotTag,
  at: date(
    "in place of --snapshot-tag, the newest backup from before this time, such as '2026-03-07 14:02' or now-20m",
  ),
  'source-cluster-id': sourceClusterId,
  'restore-schema': toggle('create the keyspaces, types, tables, indexes and views'),
  'restore-tables': toggle('load the data'),
  'restore-roles': toggle('create the missing roles, with their permissions and service levels'),
  ...keyspaceFlag,
  'dc-mapping': pairs(
    'from=to,...',
    "which of this cluster's datacenters takes each of the backup's",
  ),
  rename: pairs('old=new,...', 'restore a keyspace, or a keyspace.table, under another name'),
  truncate: toggle(
    'make the tables of --keyspace equal to the backup: back them up, empty them, then load',
  ),
  'no-safety-backup': toggle('with --truncate, do not back the tables up first'),
};

const spec: TaskTypeSpec = {
  type: 'restore',
  properties: {
    ...whatToRestore,
    'allow-partial': toggle('go on past lost or corrupt files, and report what was left out'),
    'skip-read-check': toggle("with --truncate, do not read the backup's files first"),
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
    strategy: text(
      'strategy',
      "auto, where a Cassandra node with the backup's tokens takes its files without streaming, or stream (default: auto)",
      { completions: ['auto', 'stream'] },
    ),
  },
  fixed: Object.keys(whatToRestore),
  preview: renderRestoreTarget,
  confirm: confirmTruncation,
};

export const restore = createCommand(spec, {
  name: 'restore',
  summary: 'Restore a backup into a cluster of any shape',
  description: [
    'It needs a --location, a --snapshot-tag or --at, and one or more of --restore-schema, --restore-tables and --restore-roles. Everything that can be checked is checked before the first change.',
  ],
  examples: [
    'restore -c new -L s3:my-backups -T latest --restore-schema --restore-tables --restore-roles --wait',
    'restore -c prod -L s3:my-backups -T sm_20260307020000UTC --restore-tables -K shop.orders --dry-run',
    'restore -c prod -L s3:my-backups -T latest --restore-schema --restore-tables -K shop.orders --rename shop.orders=shop.orders_old',
    "restore -c prod -L s3:my-backups --at '2026-03-07 14:02' -K shop.orders --restore-tables --truncate --wait",
  ],
  subcommands: [
    updateCommand(spec, ['restore update -c prod restore/data --rate-limit 200']),
    rollback,
    drill,
    oneToOne,
  ],
});
