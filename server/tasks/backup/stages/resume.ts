import { parseLocation } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { combineErrors, inContext } from '../../../../common/errors.ts';
import type { TableUpload } from '../../../../openapi/node-api/backup.ts';
import { isLive } from '../../../cluster/topology.ts';
import { listResumable } from '../changes/node-snapshots.ts';
import { checkKeys } from '../plan/check-keys.ts';
import { probeLocations } from '../plan/probe-locations.ts';
import type { TargetNode } from '../plan/target.ts';
import {
  PLAN_CHECKPOINT,
  progressCheckpoint,
  scopeOf,
  takenAt,
  type Backup,
  type Plan,
  type Run,
} from '../run-state.ts';
import { prepareNode } from './prepare.ts';

/** The backup that an earlier run left, if it can still be finished soundly. */
export async function resume(run: Run): Promise<Backup | undefined> {
  const plan = run.properties.continues
    ? await run.checkpoints.get<Plan>(PLAN_CHECKPOINT)
    : undefined;
  if (!plan) return undefined;
  // A purge that keeps failing must not stand in the way of new backups.
  if (plan.reached !== 'snapshot' && run.trigger === 'manual' && !isUnprotected(run, plan))
    return undefined;

  const nodes = plannedNodes(run, plan);
  run.progress.begin(plan.tag, plan.dcs, nodes);
  const obstacle = (await findObstacle(run, plan, nodes)) ?? (await checkNodes(run, plan, nodes));
  if (obstacle === undefined) return { plan, nodes };
  run.notice(`${plan.tag} cannot be resumed, so a new snapshot is taken: ${obstacle}`);
  return undefined;
}

function isUnprotected({ properties }: Run, plan: Plan): boolean {
  return plan.reached === 'commit' && properties.lockMode !== 'disabled';
}

function plannedNodes({ topology }: Run, { record }: Plan): TargetNode[] {
  return record.nodes.flatMap(({ node_id, location }) => {
    const node = topology.node(node_id);
    return node && isLive(node) ? { ...node, location: parseLocation(location) } : [];
  });
}

async function findObstacle(
  run: Run,
  plan: Plan,
  nodes: TargetNode[],
): Promise<string | undefined> {
  const { config, journal } = run.needs;
  if (plan.scope !== scopeOf(run.properties)) return 'the task was changed';
  if (config.age_max > 0 && run.beganAt.now >= takenAt(plan) + config.age_max) {
    return 'it is older than backup.age_max';
  }
  if (plan.reached === 'snapshot') {
    const resumable = await listResumable(journal, run.clusterId);
    if (!resumable.some(({ tag }) => tag === plan.tag)) return 'its snapshot was removed';
  }
  const absent = plan.record.nodes.filter(
    ({ node_id }) => !nodes.some(({ hostId }) => hostId === node_id),
  );
  if (absent.length === 0 || plan.reached === 'protection') return undefined;

  const problems = absent.flatMap(({ node_id }) => run.topology.node(node_id)?.problem ?? []);
  if (problems.length < absent.length) return 'a node has left the cluster';
  // While retries remain, waiting for the node costs less than a backup without it.
  if (!run.lastAttempt) {
    throw inContext(`cannot resume ${plan.tag} yet`, combineErrors(problems));
  }
  return combineErrors(problems).message;
}

async function checkNodes(run: Run, plan: Plan, nodes: TargetNode[]): Promise<string | undefined> {
  if (plan.reached === 'snapshot') {
    // An agent may have come back with another config, or of another release, and would send plain files.
    const probed = await probeLocations(run.clusterId, nodes, run.properties, run.signal);
    await checkKeys(run.needs.store, run.clusterId, probed);
    run.progress.stage = 'INDEX';
    const reasons = await mapSettled(nodes, (node) => prepareNode(run, plan, node));
    return reasons.find((reason) => reason !== undefined);
  }
  const filter = { clusterId: run.clusterId, minTag: plan.tag };
  const { backups } = await run.needs.catalogue.list(
    run.topology,
    run.properties.locations,
    filter,
    run.signal,
  );
  if (backups.some(({ tag }) => tag > plan.tag)) return 'a later backup has been taken';
  if (backups[0]?.state !== 'complete') return 'it was deleted or damaged';
  for (const { hostId } of nodes) {
    run.progress.update(
      hostId,
      (await run.checkpoints.get<TableUpload[]>(progressCheckpoint(hostId))) ?? [],
    );
  }
  return undefined;
}
