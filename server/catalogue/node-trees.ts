import { randomUUID } from 'node:crypto';
import { nodeManifestsPrefix, type NodeTree } from '../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../common/backup-format/location.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { groupBy } from '../../common/group-by.ts';
import type { AgentClient } from '../cluster/agent-client.ts';
import { writingJobsPrefix } from './bucket-turns.ts';
import { askSite } from './sites.ts';
import type { StoredBackup } from './stored-backup.ts';

const TREES_AT_ONCE = 16;

export function writingJobId(clusterId: string): string {
  return `${writingJobsPrefix(clusterId)}${randomUUID()}`;
}

/**
 * Does `work` once for each node's part of the bucket that these backups use: through that node's
 * own agent if it is up, and otherwise through another.
 */
export function runOnTrees<Result>(
  backups: readonly Pick<StoredBackup, 'clusterId' | 'tag' | 'nodes'>[],
  signal: AbortSignal | undefined,
  work: (
    agent: AgentClient,
    jobId: string,
    request: { location: string; tree: NodeTree; tags: string[] },
  ) => Promise<Result>,
): Promise<Result[]> {
  const shares = backups.flatMap(({ clusterId, tag, nodes }) =>
    nodes.map(({ dc, hostId, site }) => ({
      tag,
      site,
      location: formatStorage(site.location),
      tree: { clusterId, dc, hostId },
    })),
  );
  const trees = [
    ...groupBy(shares, ({ location, tree }) => location + nodeManifestsPrefix(tree)).values(),
  ];
  return mapSettled(
    trees.flatMap((group) =>
      group.slice(0, 1).map((first) => ({ ...first, tags: group.map(({ tag }) => tag) })),
    ),
    ({ site, location, tree, tags }) => {
      const own = site.nodes.filter(({ hostId }) => hostId === tree.hostId);
      return askSite(
        { ...site, nodes: [...new Set([...own, ...site.nodes])] },
        ({ agent }) => work(agent, writingJobId(tree.clusterId), { location, tree, tags }),
        signal,
      );
    },
    TREES_AT_ONCE,
  );
}
