import { mapSettled } from '../../../../common/concurrency.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { DAY } from '../../../../common/time/duration.ts';
import {
  protectBackup,
  releaseHolds,
  type WantedProtection,
} from '../../../../openapi/node-api/backup.ts';
import { runOnTrees } from '../../../catalogue/node-trees.ts';
import { siteKey } from '../../../catalogue/sites.ts';
import { jobId, nodeRequest, savePlan, takenAt, type Backup, type Run } from '../run-state.ts';

export async function protectAll(run: Run, backup: Backup): Promise<void> {
  const { lockMode: mode, overrideLock: override, retention } = run.properties;
  const { plan } = backup;
  if (mode !== 'disabled') run.progress.stage = 'RETENTION_LOCK';
  if (mode === 'event-based-hold') {
    await protectNodes(run, backup, { mode });
    await releaseEarlier(run, plan.tag);
  } else if (mode !== 'disabled') {
    await protectNodes(run, backup, {
      mode,
      override,
      until: takenAt(plan) + retention.days * DAY,
    });
  }
  await savePlan(run, plan, 'protection');
}

async function protectNodes(
  run: Run,
  { plan, nodes }: Backup,
  protection: WantedProtection,
): Promise<void> {
  const sites = groupBy(nodes, ({ location, dc }) => siteKey(location, dc));
  const schemaKeepers = new Set(Array.from(sites.values(), ([first]) => first));
  await mapSettled(nodes, async (node) => {
    const request = {
      ...nodeRequest(run, plan.tag, node),
      protection,
      withSchema: schemaKeepers.has(node),
    };
    const counts = await node.agent.runJob(
      protectBackup,
      jobId(run, plan.tag, protectBackup),
      request,
      { signal: run.signal },
    );
    for (const { keyspace, table, count } of counts) {
      const labels = { cluster: run.clusterId, keyspace, table, host: node.address };
      if (protection.mode !== 'event-based-hold')
        run.needs.metrics.set('retention_locked_files', labels, count);
      else run.needs.metrics.set('set_event_based_holds', { ...labels, node: node.hostId }, count);
    }
  });
}

/** Releasing a hold starts the bucket's own retention period. */
async function releaseEarlier(run: Run, newest: string): Promise<void> {
  const { clusterId, signal } = run;
  const { backups } = await run.needs.catalogue.list(
    run.topology,
    run.properties.locations,
    { clusterId },
    signal,
  );
  const earlier = backups.filter(({ taskId, tag }) => taskId === run.taskId && tag < newest);
  await runOnTrees(earlier, signal, async (agent, id, request) => {
    for (const { keyspace, table, count } of await agent.runJob(releaseHolds, id, request, {
      signal,
    })) {
      const labels = {
        cluster: clusterId,
        keyspace,
        table,
        host: agent.address,
        node: request.tree.hostId,
      };
      run.needs.metrics.set('removed_event_based_holds', labels, count);
    }
  });
}
