import { groupBy } from '../../../common/group-by.ts';
import { restoreTarget, type RestoreTarget } from '../../../openapi/manager-api/restore.ts';
import { definitionOf } from '../../schema/live/alternator-tables.ts';
import { describeObject } from '../../schema/schema.ts';
import { readLeftovers } from './changes/leftovers.ts';
import { bytesOf } from './plan/batch-pool.ts';
import { planRestore } from './plan/plan-restore.ts';
import { recoveryPointOf } from './plan/recovery-point.ts';
import type { PlanRequest, RestorePlan } from './plan/restore-plan.ts';
import { wireTable, wireView } from './progress.ts';
import { NOTHING_TO_ROLL_BACK, tablesToRollBack } from './rollback.ts';

/** The dry run. It makes every check that a run makes before its first change. */
export async function previewRestore(request: PlanRequest): Promise<RestoreTarget> {
  if (request.options.rollback) return previewRollback(request);
  const plan = await planRestore(request);
  const { backup, schema } = plan;
  return {
    ...targetOf(request, plan),
    snapshot_tag: backup.tag,
    source_cluster_id: backup.clusterId,
    recovery_point: recoveryPointOf(backup, request.options.at),
    truncate_tables: plan.toTruncate,
    safety_backup: plan.toTruncate && !request.options.no_safety_backup,
    schema: schema && [
      ...schema.alternatorTables.map(
        (table) => `Alternator table ${definitionOf(table).TableName}`,
      ),
      ...schema.objects.map(describeObject),
    ],
    hint: plan.hint,
    roles: plan.roles?.report,
    warnings: [...new Set([...plan.warnings, ...plan.omissions, ...(plan.roles?.warnings ?? [])])],
  };
}

async function previewRollback(request: PlanRequest): Promise<RestoreTarget> {
  const leftovers = await readLeftovers(request.needs.journal, request.cluster);
  const outstanding = await request.needs.journal.outstanding(request.cluster.settings.id);
  const changes = outstanding
    .filter(({ kind }) => kind.startsWith('restore_'))
    .map(({ description }) => description);
  return {
    ...targetOf(request, { tables: tablesToRollBack(leftovers), views: leftovers.views }),
    changes,
    warnings: changes.length === 0 ? [NOTHING_TO_ROLL_BACK] : [],
  };
}

function targetOf(
  { options }: PlanRequest,
  { tables, views }: Pick<RestorePlan, 'tables' | 'views'>,
): RestoreTarget {
  // Parsing keeps only the keys of the reply.
  return restoreTarget.parse({
    ...options,
    keyspace: options.keyspace.length > 0 ? options.keyspace : ['*.*'],
    Units: Array.from(
      groupBy(tables, ({ source }) => source.keyspace),
      ([keyspace, own]) => ({
        keyspace,
        size: bytesOf(own),
        tables: own.map(wireTable),
      }),
    ),
    Views: views.map((view) => wireView(view, '')),
    Size: bytesOf(tables),
  });
}
