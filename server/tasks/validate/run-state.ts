import type { Location } from '../../../common/backup-format/location.ts';
import type { Clock } from '../../../common/time/clock.ts';
import type { NodeValidation } from '../../../openapi/manager-api/validate.ts';
import type { BucketTurns } from '../../catalogue/bucket-turns.ts';
import type { Catalogue } from '../../catalogue/catalogue.ts';
import type { Findings } from '../../catalogue/findings.ts';
import type { ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { RunContext, TaskDirectory } from '../../scheduler/task-kind.ts';
import type { ValidateOptions } from './options.ts';

/** What the validation task needs of the server. */
export interface ValidateNeeds {
  clusters: ClusterConnector;
  tasks: TaskDirectory;
  catalogue: Catalogue;
  findings: Findings;
  turns: BucketTurns;
  clock: Clock;
}

/** One run, as its stages see it. */
export interface Run extends RunContext<ValidateOptions, NodeValidation[]> {
  needs: Omit<ValidateNeeds, 'clusters' | 'tasks'>;
  topology: Topology;
  locations: Location[];
}
