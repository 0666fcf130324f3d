import { DAY } from '../../../common/time/duration.ts';
import type { TabletRepairRequest } from '../../../openapi/node-api/repair.ts';
import type { TableRecord } from './history.ts';
import type { RepairScope } from './options.ts';
import type { ClusterView } from './plan/cluster-view.ts';

interface Circumstances {
  setup: { scope: RepairScope };
  view: ClusterView;
  checkpoint: { startedAt: number };
  records: ReadonlyMap<string, TableRecord>;
}

const READ_ALL_EVERY_MS = 30 * DAY;

/**
 * The mode to ask for, if not the node's own. Incremental repairs never notice that a replica has
 * lost repaired data, so where they are the default, a table is read whole now and then.
 */
export function incrementalModeOf(
  { setup: { scope }, view: { topology }, checkpoint, records }: Circumstances,
  { name }: { name: string },
): TabletRepairRequest['incrementalMode'] {
  if (!topology.capabilities.incrementalRepair) return undefined;
  if (scope.incremental_mode) return scope.incremental_mode;
  if (!topology.limitation('incrementalByDefault')) return undefined;
  // By the start of the first run, so that one which resumes it chooses alike.
  const ageMs = checkpoint.startedAt - (records.get(name)?.readAllAt ?? -Infinity);
  return scope.purpose === 'restore' || ageMs > READ_ALL_EVERY_MS ? 'full' : 'incremental';
}
