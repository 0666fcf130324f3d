import { mapSettled } from '../../../../common/concurrency.ts';
import { commitManifest, verifyUpload } from '../../../../openapi/node-api/backup.ts';
import { saveNewestPoint } from '../../../catalogue/newest-points.ts';
import type { TargetNode } from '../plan/target.ts';
import {
  jobId,
  nodeRequest,
  progressCheckpoint,
  savePlan,
  takenAt,
  type Backup,
  type Plan,
  type Run,
} from '../run-state.ts';
import { findingsFor } from './prepare.ts';

/** No node's manifest becomes final until the bucket is seen to hold the files of all. */
export async function commitAll(run: Run, { plan, nodes }: Backup): Promise<void> {
  run.progress.stage = 'MOVE_MANIFEST';
  await mapSettled(nodes, (node) => verifyNode(run, plan, node));
  await mapSettled(nodes, async (node) => {
    const request = { ...nodeRequest(run, plan.tag, node), schemaFiles: plan.record.schema_files };
    await node.agent.runJob(commitManifest, jobId(run, plan.tag, commitManifest), request, {
      signal: run.signal,
    });
    await run.checkpoints.put(progressCheckpoint(node.hostId), run.progress.tablesOf(node.hostId));
  });
  if (!plan.record.safety) {
    const { clusterId, taskId } = run;
    await saveNewestPoint(run.needs.store, { ...plan, clusterId, taskId, takenAt: takenAt(plan) });
  }
  await savePlan(run, plan, 'commit');
}

async function verifyNode(run: Run, plan: Plan, node: TargetNode): Promise<void> {
  const findings = await findingsFor(run, node);
  const { mended } = await node.agent.runJob(
    verifyUpload,
    jobId(run, plan.tag, verifyUpload),
    {
      ...nodeRequest(run, plan.tag, node),
      schemaFiles: plan.record.schema_files,
      suspects: findings.map(({ suspect }) => suspect),
    },
    { signal: run.signal },
  );
  const mendedKeys = new Map(mended.map(({ key, tag }) => [key, tag]));
  for (const finding of findings) {
    if (mendedKeys.get(finding.key) === finding.suspect.tag)
      await run.needs.findings.remove(run.clusterId, finding);
  }
  if (mended.length > 0)
    run.notice(`${node.address}: damaged files of earlier backups were replaced: ${mended.length}`);
}
