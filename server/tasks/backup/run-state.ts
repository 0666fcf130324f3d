import pLimit, { type LimitFunction } from 'p-limit';
import type { SideFileKind } from '../../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../../common/backup-format/location.ts';
import type { BackupRecord } from '../../../common/backup-format/manifest.ts';
import { snapshotTagTime } from '../../../common/backup-format/snapshot-tag.ts';
import type { TableName } from '../../../common/tables/table-name.ts';
import type { Clock } from '../../../common/time/clock.ts';
import type { BackupProgress } from '../../../openapi/manager-api/backup.ts';
import type { PrepareRequest } from '../../../openapi/node-api/backup.ts';
import type { NodeBackupId } from '../../../openapi/node-api/catalogue.ts';
import type { Capabilities } from '../../../openapi/node-api/node.ts';
import { writingJobsPrefix, type BucketTurns } from '../../catalogue/bucket-turns.ts';
import type { Catalogue } from '../../catalogue/catalogue.ts';
import type { Findings } from '../../catalogue/findings.ts';
import type { Pins } from '../../catalogue/pins.ts';
import type { CheckedTime } from '../../cluster/clock-check.ts';
import type { ClusterConnection, ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { Changes, Journal } from '../../cluster/journal.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { RunContext, TaskDirectory } from '../../scheduler/task-kind.ts';
import type { ClusterTable } from '../../schema/live/table-inventory.ts';
import type { Store } from '../../store/store.ts';
import { limitForDc, type DcLimit } from '../dc-limit.ts';
import type { BackupMetrics } from './metrics.ts';
import type { BackupOptions } from './options.ts';
import type { TagIssuer } from './plan/tags.ts';
import type { TargetNode } from './plan/target.ts';
import type { RunProgress } from './progress.ts';

/** What the backup task needs of the server. */
export interface BackupNeeds {
  clusters: ClusterConnector;
  journal: Journal;
  tasks: TaskDirectory;
  catalogue: Catalogue;
  findings: Findings;
  pins: Pins;
  turns: BucketTurns;
  metrics: BackupMetrics;
  store: Store;
  /** The tables that unfinished restores have begun on. */
  tablesBeingRestored: (clusterId: string) => Promise<TableName[]>;
  /** Those of `tables` that have a restore's settings, though none is on record. */
  tablesLookingRestored: (
    cluster: ClusterConnection,
    tables: readonly ClusterTable[],
    capabilities: Capabilities,
  ) => Promise<TableName[]>;
  clock: Clock;
  /** Times are in milliseconds. An `age_max` of 0 is no limit. */
  config: { disk_space_free_min_percent: number; age_max: number; sample_budget: number };
}

/** One run, as its stages see it. */
export interface Run extends RunContext<BackupOptions, BackupProgress> {
  needs: Omit<BackupNeeds, 'clusters' | 'turns'>;
  tags: TagIssuer;
  cluster: ClusterConnection;
  topology: Topology;
  /** When the topology was read. */
  beganAt: CheckedTime;
  changes: Changes;
  progress: RunProgress;
}

/** One backup, from its snapshot on. It is the task's checkpoint, so later releases must read it. */
export interface Plan {
  tag: string;
  /** The properties that decide what is backed up and where to. */
  scope: string;
  dcs: string[];
  tables: PrepareRequest['tables'];
  record: BackupRecord;
  reached: 'snapshot' | 'commit' | 'protection';
}

export function takenAt({ tag, record }: Plan): number {
  return Date.parse(record.taken_at ?? '') || snapshotTagTime(tag);
}

export const PLAN_CHECKPOINT = 'plan';

export function progressCheckpoint(hostId: string): string {
  return `progress/${hostId}`;
}

export function scopeOf({ locations, dcs, selection, skipSchema }: BackupOptions): string {
  return JSON.stringify([locations, dcs, selection.patterns, skipSchema]);
}

export type SideFiles = Partial<Record<SideFileKind, Buffer>>;

export interface Backup {
  plan: Plan;
  nodes: TargetNode[];
}

export async function savePlan(run: Run, plan: Plan, reached: Plan['reached']): Promise<void> {
  await run.checkpoints.put(PLAN_CHECKPOINT, { ...plan, reached });
  plan.reached = reached;
}

/** How an agent is told which backup, and where. */
export function nodeRequest(
  run: Run,
  tag: string,
  node: TargetNode,
): { location: string; id: NodeBackupId } {
  const { clusterId, taskId } = run;
  return {
    location: formatStorage(node.location),
    id: { clusterId, taskId, tag, dc: node.dc, hostId: node.hostId },
  };
}

// With the run in it, a job is never answered by an outcome from before the bucket changed.
export function jobId(run: Run, tag: string, job: { name: string }): string {
  return `${writingJobsPrefix(run.clusterId)}${tag}/${run.runId}/${job.name}`;
}

/** Each datacenter that a limit names has its own pool, and the others share one. */
export function poolsFor(limits: readonly DcLimit[]): (dc: string) => LimitFunction {
  const pools = new Map<DcLimit | undefined, LimitFunction>();
  return (dc) => {
    const entry = limitForDc(limits, dc);
    const pool = pools.get(entry) ?? pLimit(entry?.limit || Infinity);
    pools.set(entry, pool);
    return pool;
  };
}
