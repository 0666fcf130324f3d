import type { Pins } from '../../catalogue/pins.ts';
import type { ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { Changes } from '../../cluster/journal.ts';
import type { RunContext, TaskDirectory } from '../../scheduler/task-kind.ts';
import type { Store } from '../../store/store.ts';
import type { RepairService } from '../repair/repair-service.ts';
import type { Ledger } from './ledger.ts';
import type { RestoreOptions } from './options.ts';
import type { PlanRequest, PlanningNeeds } from './plan/restore-plan.ts';

/** What the restore task needs of the server. */
export interface RestoreNeeds extends PlanningNeeds {
  clusters: ClusterConnector;
  pins: Pins;
  repairs: Pick<RepairService, 'repairTables'>;
  tasks: TaskDirectory;
  store: Store;
}

/** One run, as its stages see it. */
export interface Run extends PlanRequest {
  needs: RestoreNeeds;
  context: RunContext<RestoreOptions>;
  changes: Changes;
  ledger: Ledger;
}
