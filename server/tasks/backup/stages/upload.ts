import { mapSettled } from '../../../../common/concurrency.ts';
import { uploadSnapshot } from '../../../../openapi/node-api/backup.ts';
import { limitForDc } from '../../dc-limit.ts';
import type { TargetNode } from '../plan/target.ts';
import { jobId, nodeRequest, poolsFor, type Backup, type Run } from '../run-state.ts';
import { suspectsFor } from './prepare.ts';

/** A node that fails does not stop the others: what they send, a retry need not. */
export async function uploadAll(
  run: Run,
  { plan, nodes }: Backup,
  whenReady?: (node: TargetNode) => Promise<void>,
): Promise<void> {
  const { method, rateLimits, transfers, uploadParallel, reencrypt } = run.properties;
  const pools = poolsFor(uploadParallel);
  const notices = new Set<string>();
  await mapSettled(nodes, async (node) => {
    await whenReady?.(node);
    await pools(node.dc)(async () => {
      run.progress.stage = 'UPLOAD';
      const result = await node.agent.runJob(
        uploadSnapshot,
        jobId(run, plan.tag, uploadSnapshot),
        {
          ...nodeRequest(run, plan.tag, node),
          method,
          rateLimit: limitForDc(rateLimits, node.dc)?.limit ?? 0,
          transfers: transfers > 0 ? transfers : undefined,
          reencrypt,
          suspects: await suspectsFor(run, node),
        },
        { signal: run.signal, onProgress: (tables) => run.progress.update(node.hostId, tables) },
      );
      for (const notice of result.notices) notices.add(notice);
    });
  });
  for (const notice of notices) run.notice(notice);
}
