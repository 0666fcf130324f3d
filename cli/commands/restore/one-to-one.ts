import { locationFlag } from '../../flags/common-flags.ts';
import { list } from '../../flags/flag-types.ts';
import { required, type Flag } from '../../flags/flag.ts';
import { readNodesMapping } from '../../flags/nodes-mapping.ts';
import { renderRestoreTarget } from '../../render/restore-target.ts';
import { createCommand, updateCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';
import { skipVerify, snapshotTag, sourceClusterId, unpinAgentCpu } from './source-flags.ts';

const whatToRestore = {
  location: required(locationFlag.location),
  'snapshot-tag': required(snapshotTag),
  'source-cluster-id': required(sourceClusterId),
  'nodes-mapping': {
    help: 'a file with a line dc:rack:host_id=dc:rack:host_id for each node, its source on the left (default: paired by their tokens)',
    placeholder: 'file',
    completions: 'files',
    parse: readNodesMapping,
  } satisfies Flag,
  keyspace: list('names of keyspaces (default: all)', { short: 'K' }),
};

const spec: TaskTypeSpec = {
  type: '1_1_restore',
  properties: { ...whatToRestore, 'skip-verify': skipVerify, 'unpin-agent-cpu': unpinAgentCpu },
  fixed: Object.keys(whatToRestore),
  preview: renderRestoreTarget,
};

export const oneToOne = createCommand(spec, {
  name: '1-1-restore',
  summary: 'Restore each node from its twin in the backup, without streaming',
  description: [
    'The cluster must have the same nodes, tokens and shards as the one that was backed up, and its schema. Keyspaces with tablets cannot be restored this way.',
  ],
  examples: [
    'restore 1-1-restore -c clone -L s3:my-backups -T sm_20260307020000UTC --source-cluster-id "$SOURCE_ID"',
  ],
  subcommands: [updateCommand(spec, ['restore 1-1-restore update -c clone --num-retries 5'])],
});
