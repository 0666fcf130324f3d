import { kindOf } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { listKeyspaces, setAutoCompaction } from '../../../../openapi/node-api/node.ts';
import { discardStaged, type TargetTable } from '../../../../openapi/node-api/restore.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';
import { requireLive, type LiveNode } from '../../../cluster/topology.ts';

interface OnNode {
  hostId: string;
  /** For messages only. */
  address: string;
}

export const pausedCompaction: ChangeKind<OnNode & { wasOn: TableName[]; wasOff: TableName[] }> = {
  name: 'restore_paused_compaction',
  describe: ({ address, wasOn, wasOff }) =>
    `compaction of ${wasOn.length + wasOff.length} restored table(s) is off on ${address}`,
  async undo({ hostId, wasOn, wasOff }, cluster) {
    const node = await findNode(cluster, hostId);
    if (!node) return;
    await setCompaction(node, wasOn, true);
    // A node that restarted has forgotten that these were off.
    await setCompaction(node, wasOff, false);
  },
};

export const stagedFiles: ChangeKind<OnNode & { taskId: string; tables: TargetTable[] }> = {
  name: 'restore_staged_files',
  describe: ({ address }) => `downloaded files may be waiting on ${address}`,
  async undo({ hostId, taskId, tables }, cluster) {
    const node = await findNode(cluster, hostId);
    await node?.agent.cancelJobs(jobId(taskId, ''));
    await node?.agent.runJob(discardStaged, jobId(taskId, 'discard'), { taskId, tables });
  },
};

export function jobId(taskId: string, work: string): string {
  return `${taskId}/restore/${work}`;
}

/** Passes over tables that have been dropped. */
export async function setCompaction(
  { agent }: LiveNode,
  tables: TableName[],
  enabled: boolean,
): Promise<void> {
  if (tables.length === 0) return;
  try {
    await agent.call(setAutoCompaction, { tables, enabled });
  } catch (error) {
    if (kindOf(error) !== 'not_found') throw error;
    const existing = new Set(
      (await agent.call(listKeyspaces, {})).flatMap(({ name: keyspace, tables: names }) =>
        names.map((table) => formatTable({ keyspace, table })),
      ),
    );
    const left = tables.filter((table) => existing.has(formatTable(table)));
    await agent.call(setAutoCompaction, { tables: left, enabled });
  }
}

/** Undefined if the node has left the cluster. One that is down is an error. */
async function findNode(cluster: ClusterConnection, hostId: string): Promise<LiveNode | undefined> {
  const node = (await cluster.readTopology()).node(hostId);
  return node && requireLive([node])[0];
}
