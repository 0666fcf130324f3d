import { mapSettled } from '../../../../common/concurrency.ts';
import { deleteSnapshot, listSnapshotTags } from '../../../../openapi/node-api/node.ts';
import { BACKUP_TYPE } from '../../../catalogue/backup-tasks.ts';
import { writingJobsPrefix } from '../../../catalogue/bucket-turns.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { ChangeKind, Changes, Journal } from '../../../cluster/journal.ts';
import { isLive, type LiveNode } from '../../../cluster/topology.ts';

/** One backup's snapshots on the nodes, as the journal records them. */
export interface Snapshots {
  tag: string;
  taskId: string;
  /** `storage` is where the node uploads to. */
  nodes: { hostId: string; storage: string }[];
  /** When they become too old to resume from; absent if never. */
  expiresAt?: number;
}

/** Snapshots that go when their run ends. */
export const passingSnapshots: ChangeKind<Snapshots> = {
  name: 'backup_snapshot',
  describe: ({ tag }) => `snapshot ${tag} takes up disk space on the nodes`,
  async undo({ tag, nodes }, cluster) {
    const topology = await cluster.readTopology();
    await mapSettled(
      nodes.flatMap(({ hostId }) => topology.node(hostId) ?? []),
      async (node) => {
        if (!isLive(node)) throw node.problem;
        await node.agent.cancelJobs(`${writingJobsPrefix(cluster.settings.id)}${tag}/`);
        await node.agent.call(deleteSnapshot, { tag });
      },
    );
  },
};

/** Snapshots that stay after their run, for the task's next run to resume from. */
export function resumableSnapshots(now: () => number): ChangeKind<Snapshots> {
  return {
    ...passingSnapshots,
    name: RESUMABLE,
    describe: ({ tag }) =>
      `snapshot ${tag} stays on the nodes so that the backup can resume; "sctool backup delete local-snapshot" removes it`,
    outlivesRun: ({ expiresAt = Infinity }) => now() < expiresAt,
  };
}

const RESUMABLE = 'backup_snapshot_resumable';

/** A restore that was left half way may have spoilt the data, and then the old backups are the good ones. */
export async function changeThatStopsPurges(
  journal: Journal,
  clusterId: string,
): Promise<{ description: string } | undefined> {
  return (await journal.outstanding(clusterId)).find(
    ({ kind, inUse, owners }) =>
      !inUse &&
      kind !== RESUMABLE &&
      kind !== passingSnapshots.name &&
      !owners.some(({ type }) => type === 'drill'),
  );
}

export async function listResumable(journal: Journal, clusterId: string): Promise<Snapshots[]> {
  const changes = await journal.outstanding(clusterId);
  return changes.filter(({ kind }) => kind === RESUMABLE).map(({ undo }) => undo as Snapshots);
}

export function recordSnapshots(
  changes: Changes,
  snapshots: Snapshots,
  take = async (): Promise<void> => {},
): Promise<unknown> {
  return changes.make(passingSnapshots, snapshots.tag, {
    read: async () => snapshots,
    apply: take,
  });
}

export async function keepForResume(changes: Changes, snapshots: Snapshots): Promise<void> {
  await changes.make(resumableKey, snapshots.tag, {
    read: async () => snapshots,
    apply: async () => {},
  });
  await changes.keep(passingSnapshots, snapshots.tag);
}

// The journal finds a kind's behaviour by its name.
const resumableKey = { ...passingSnapshots, name: RESUMABLE };

/** Gives up resuming from the snapshots that `selects` takes. Those on a node that is down stay outstanding. */
export async function discardResumable(
  journal: Journal,
  cluster: ClusterConnection,
  selects: (snapshots: Snapshots) => boolean,
): Promise<void> {
  await mapSettled(
    (await listResumable(journal, cluster.settings.id)).filter(selects),
    (snapshots) =>
      journal.during(cluster, { type: BACKUP_TYPE, taskId: snapshots.taskId }, async (changes) => {
        await recordSnapshots(changes, snapshots);
        await changes.keep(resumableKey, snapshots.tag);
      }),
    1,
  );
}

/** Deletes a node's backup snapshots, whoever took them. Users' own snapshots have other names. */
export async function clearSnapshots(
  { agent }: LiveNode,
  spared: readonly string[],
  signal?: AbortSignal,
): Promise<void> {
  for (const tag of await agent.call(listSnapshotTags, {}, { signal })) {
    if (!spared.includes(tag)) await agent.call(deleteSnapshot, { tag }, { signal });
  }
}
