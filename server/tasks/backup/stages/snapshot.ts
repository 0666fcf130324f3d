import { formatStorage } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { failed, inContext, messageOf, unavailable } from '../../../../common/errors.ts';
import { measureDisk, takeSnapshot } from '../../../../openapi/node-api/node.ts';
import { coveredTables } from '../../../cluster/coverage.ts';
import { pauseTabletBalancing, tabletBalancing } from '../../../cluster/tablet-balancing.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import {
  clearSnapshots,
  discardResumable,
  listResumable,
  recordSnapshots,
  type Snapshots,
} from '../changes/node-snapshots.ts';
import type { Target, TargetNode } from '../plan/target.ts';
import { jobId, poolsFor, type Run } from '../run-state.ts';
import { readTabletRings, requireSteadyReplicas, type TabletRings } from './tablet-moves.ts';

/** By host ID. */
export type SnapshotTimes = Map<string, { began?: string; ended?: string }>;

export async function takeSnapshots(
  run: Run,
  target: Target,
  tag: string,
): Promise<{ snapshots: Snapshots; times: SnapshotTimes }> {
  run.progress.stage = 'SNAPSHOT';
  const { age_max: ageMax } = run.needs.config;
  const snapshots = {
    tag,
    taskId: run.taskId,
    nodes: target.nodes.map(({ hostId, location }) => ({
      hostId,
      storage: formatStorage(location),
    })),
    expiresAt: ageMax > 0 ? run.needs.clock.now() + ageMax : undefined,
  };
  await clearOldSnapshots(run, target.nodes, snapshots);
  await mapSettled(target.nodes, (node) => requireFreeDisk(run, node));

  // A tablet that moves between the moments at which two nodes snapshot would be in neither.
  const hasTablets = target.tables.some((table) => usesTablets(table) || table.migrating);
  if (hasTablets) await pauseTabletBalancing(run.cluster, run.changes, run);
  const rings = await readTabletRings(run.topology, target.tables.filter(usesTablets), run.signal);
  const times: SnapshotTimes = new Map();
  await recordSnapshots(run.changes, snapshots, () => snapshotNodes(run, target, tag, times));
  await requireSameOwners(run, target, rings);
  if (hasTablets) await run.changes.undo(tabletBalancing);
  return { snapshots, times };
}

/** Only a paused backup that writes elsewhere can still be resumed once this one has written. */
async function clearOldSnapshots(run: Run, nodes: TargetNode[], own: Snapshots): Promise<void> {
  const { journal } = run.needs;
  const trees = new Set(own.nodes.map(({ hostId, storage }) => `${hostId} ${storage}`));
  await discardResumable(
    journal,
    run.cluster,
    (other) =>
      other.taskId === own.taskId ||
      other.nodes.some(({ hostId, storage }) => trees.has(`${hostId} ${storage}`)),
  ).catch((error: unknown) => run.log.warn(messageOf(error)));
  const spared = (await listResumable(journal, run.clusterId)).map(({ tag }) => tag);
  await mapSettled(nodes, (node) => clearSnapshots(node, spared, run.signal));
}

async function requireFreeDisk(
  { needs, signal }: Run,
  { agent, address }: TargetNode,
): Promise<void> {
  const { freeBytes, totalBytes } = await agent.call(measureDisk, {}, { signal });
  const needed = needs.config.disk_space_free_min_percent;
  const free = (100 * freeBytes) / totalBytes;
  if (free < needed) {
    throw failed(
      `${address}: not enough disk space for a snapshot: ${Math.floor(free)}% is free, and backup.disk_space_free_min_percent asks for ${needed}%`,
    );
  }
}

async function snapshotNodes(
  run: Run,
  target: Target,
  tag: string,
  times: SnapshotTimes,
): Promise<void> {
  const { clusterId: cluster, signal } = run;
  const pools = poolsFor(run.properties.snapshotParallel);
  const tables = target.tables.map(({ keyspace, table }) => ({ keyspace, table }));
  const report = (host: string, taken: number): void => {
    for (const { keyspace } of target.units)
      run.needs.metrics.set('snapshot', { cluster, keyspace, host }, taken);
  };
  let hasFailed = false;
  await mapSettled(target.nodes, ({ agent, address, dc, hostId }) => {
    report(address, 0);
    return pools(dc)(async () => {
      if (hasFailed) return;
      try {
        const taken = await agent.runJob(
          takeSnapshot,
          jobId(run, tag, takeSnapshot),
          { tag, tables },
          { signal },
        );
        times.set(hostId, taken);
        report(address, 1);
      } catch (error) {
        hasFailed = true;
        signal.throwIfAborted();
        throw inContext('cannot take the snapshot', error);
      }
    });
  });
}

/** Data may have moved to a node that takes no part, between the choice of nodes and the snapshot. */
async function requireSameOwners(run: Run, target: Target, before: TabletRings): Promise<void> {
  const topology = await run.cluster.readTopology(run.signal);
  const joined = topology.nodes.find(
    ({ hostId, dc }) => target.dcs.includes(dc) && !run.topology.node(hostId),
  );
  if (joined) throw unavailable(`${joined.address} joined the cluster during the snapshot`);
  const left = target.nodes.find(({ hostId }) => !topology.node(hostId));
  if (left) throw unavailable(`${left.address} left the cluster during the snapshot`);
  const tablets = target.tables.filter(usesTablets);
  await coveredTables(topology, target, tablets, run.signal);
  const after = await readTabletRings(topology, tablets, run.signal);
  const taking = new Set(target.nodes.map(({ hostId }) => hostId));
  const notice = requireSteadyReplicas(before, after, taking);
  if (notice) run.notice(notice);
}

function usesTablets({ replication }: ClusterTable): boolean {
  return replication === 'tablets';
}
