import type { DrillLog } from '../../catalogue/drill-log.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { RestoreNeeds } from '../restore/run-state.ts';
import type { DrillOptions } from './options.ts';

/** What the drill task needs of the server. */
export interface DrillNeeds extends RestoreNeeds {
  drills: DrillLog;
}

/** A drill to plan, for a run or a dry run. */
export interface DrillRequest {
  needs: DrillNeeds;
  cluster: ClusterConnection;
  options: DrillOptions;
  signal: AbortSignal;
}
