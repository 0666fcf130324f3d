import type { VNode } from 'preact';
import { sctoolWords } from '../../common/text/suggested-command.ts';
import type { ClusterReply } from '../../openapi/manager-api/cluster.ts';
import { CommandLine } from './command-line.tsx';

export function FirstBackup({ cluster }: { cluster: ClusterReply }): VNode {
  const task = ['-L', 's3:BUCKET', '--name', 'nightly', '--cron', '0 2 * * *'];
  return (
    <>
      This schedules a backup for every night.
      <CommandLine words={sctoolWords('backup', cluster, ...task)} />
    </>
  );
}
