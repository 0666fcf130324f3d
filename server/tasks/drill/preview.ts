import { formatLocation } from '../../../common/backup-format/location.ts';
import { kindOf, messageOf } from '../../../common/errors.ts';
import type { DrillTarget } from '../../../openapi/manager-api/drill.ts';
import { writeTimeOrNull } from '../../../openapi/manager-api/wire-times.ts';
import { bytesOf } from '../restore/plan/batch-pool.ts';
import { planRestore } from '../restore/plan/plan-restore.ts';
import type { DrillRequest } from './needs.ts';
import { chooseTables, findNewest } from './plan/choose-tables.ts';
import { scratchRestore } from './plan/scratch-restore.ts';
import { warningsOf } from './plan/warnings.ts';

/** The dry run. It makes every check that a run makes before its first change. */
export async function previewDrill(request: DrillRequest, repeats: boolean): Promise<DrillTarget> {
  const { cluster, options, signal } = request;
  const topology = await cluster.readTopology(signal);
  const settings = {
    location: options.locations.map(formatLocation),
    max_size: options.maxSize,
    rate_limit: options.rateLimit,
  };
  // A schedule is often set up together with the backups, before the first of them.
  const backups = await findNewest(request, topology).catch((error: unknown) => {
    if (!repeats || kindOf(error) !== 'not_found') throw error;
    return `the drill has nothing to restore yet: ${messageOf(error)}`;
  });
  if (typeof backups === 'string') {
    const source_cluster_id = options.sourceClusterId ?? cluster.settings.id;
    return {
      ...settings,
      snapshot_tag: '',
      source_cluster_id,
      tables: [],
      waiting_tables: 0,
      Size: 0,
      warnings: [backups],
    };
  }
  const choice = await chooseTables(request, topology, backups);
  const plan = await planRestore(
    scratchRestore(request, topology, choice, { run: '00000000', vnodes: true }),
  );
  return {
    ...settings,
    snapshot_tag: choice.backup.tag,
    source_cluster_id: choice.backup.clusterId,
    tables: choice.tables.map(({ keyspace, table, size, drilledAt }) => ({
      keyspace,
      table,
      size,
      last_drill: writeTimeOrNull(drilledAt),
    })),
    waiting_tables: choice.waiting,
    Size: bytesOf(choice.tables),
    warnings: warningsOf(choice, plan),
  };
}
