import type { TableName } from '../../common/tables/table-name.ts';
import type { TabletRepairRequest, TabletRepairResult } from '../../openapi/node-api/repair.ts';

export interface RangeRepairRequest extends TableName {
  /**
   * (start, end] in decimal text, with start below end. Each lies within one ring range that this
   * node replicates; their other replicas may differ. Empty only with `wholeTable`.
   */
  ranges: { start: string; end: string }[];
  /** Repair the whole ring in one pass. Needs the `smallTableRepair` capability. */
  wholeTable: boolean;
  /** Addresses of the replicas that take part, this node among them. Absent for all replicas. */
  addresses?: string[];
  /** How many of the ranges each shard repairs at once; at least 1. See `throttlesRanges`. */
  rangesInParallel: number;
}

/** A repair that this node leads. */
export interface RunningRepair<Result = void> {
  /**
   * Resolves once the repair has surely succeeded. Rejects if it failed, was aborted, or the node
   * restarted and so cannot tell.
   */
  readonly finished: Promise<Result>;
  /** Set for a tablet repair. */
  readonly requestId?: string;
  /** Asks the node to end it. False if that would also end repairs that are not ours. */
  abort(): Promise<boolean>;
}

/** A tablet repair is a request to the whole cluster: it outlives the node that made it. */
export interface TabletRepairs {
  /** Starts once no other request holds any of the tablets. The signal ends that wait. */
  start(
    request: TabletRepairRequest,
    signal: AbortSignal,
    onWait: (otherRequestId: string) => void,
  ): Promise<RunningRepair<TabletRepairResult>>;
  /** Ends a request that any node made. One that is gone already succeeds. */
  abort(requestId: string): Promise<void>;
}

export interface RepairEngine {
  /** Whether `rangesInParallel` has an effect. If not, the server limits the ranges of a job. */
  readonly throttlesRanges: boolean;
  /** Starts a full repair of the ranges. Not safe to repeat: each call starts another. */
  repairRanges(request: RangeRepairRequest): Promise<RunningRepair>;
  /** Absent if the database never has tablets; see also the `tabletRepair` capability. */
  readonly tablets?: TabletRepairs;
  /** How many range repairs this node leads now, whoever started them. */
  activeRepairs(): Promise<number>;
  /** This node's schema version. It changes when a table is dropped or replication is altered. */
  schemaVersion(): Promise<string>;
}
