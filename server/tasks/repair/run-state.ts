import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import type { TokenRange } from '../../../common/tables/token.ts';
import type { Clock } from '../../../common/time/clock.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { RunContext } from '../../scheduler/task-kind.ts';
import type { RepairCheckpoint } from './checkpoint.ts';
import type { RepairHistory, TableRecord } from './history.ts';
import { incrementalModeOf } from './incremental-mode.ts';
import type { RepairScope } from './options.ts';
import { ClusterView, readStamp } from './plan/cluster-view.ts';
import type { Pace } from './plan/pace.ts';
import type { LastJob } from './plan/range-dispatcher.ts';
import type { RingPlan, RingRange } from './plan/ring-plan.ts';
import { outcomeAmong, type Outcome, type TableRepair } from './table-outcomes.ts';

/** The `repair` section of the server's config, in milliseconds. */
export interface RepairConfig {
  age_max: number;
  graceful_stop_timeout: number;
  status_timeout: number;
  job_timeout: number;
  retry_wait: number;
  node_wait: number;
}

export type RepairContext = Pick<
  RunContext<unknown>,
  'taskId' | 'trigger' | 'signal' | 'log' | 'checkpoints' | 'notice'
>;

export interface RunSetup {
  cluster: ClusterConnection;
  context: RepairContext;
  scope: RepairScope;
  config: RepairConfig;
  clock: Clock;
  history: RepairHistory;
  /** Whether a running task has paused tablet balancing, or is about to. */
  isBalancingPaused?: () => Promise<boolean>;
}

/** A range or tablet that fails this often by itself is given up. */
export const MAX_STRIKES = 3;

/** The state that all stages of one run share. */
export class RepairRun {
  readonly setup: RunSetup;
  readonly checkpoint: RepairCheckpoint;
  /** What was on record of each table when the run began. */
  readonly records: ReadonlyMap<string, TableRecord>;
  readonly unrepairable: TableName[] = [];
  readonly startedAt: number;
  /** By host ID, of every node that the run has seen. */
  readonly addresses = new Map<string, string>();
  readonly lastJobs = new Map<string, LastJob>();
  /** Aborted when running jobs must end: some time after the run was told to stop. */
  readonly jobs = new AbortController();
  tables: readonly TableRepair[];
  view: ClusterView;
  pace: Pace;
  /** Wakes whoever waits for the next job to start. */
  wake = (): void => undefined;
  #stamp: string;
  #gaveUp = false;

  constructor(
    setup: RunSetup,
    start: Pick<RepairRun, 'checkpoint' | 'records' | 'tables' | 'view'> & { stamp: string },
  ) {
    this.setup = setup;
    this.startedAt = setup.clock.now();
    this.checkpoint = start.checkpoint;
    this.records = start.records;
    this.tables = start.tables;
    this.view = start.view;
    this.#stamp = start.stamp;
    this.pace = start.checkpoint.pace(setup.scope);
    this.#noteAddresses();
  }

  get mayStartJobs(): boolean {
    return !this.setup.context.signal.aborted && !(this.setup.scope.fail_fast && this.#gaveUp);
  }

  async control(change: Partial<Pace>): Promise<void> {
    this.pace = { ...this.pace, ...change };
    this.wake();
    await this.checkpoint.savePace(this.pace, this.setup.scope);
  }

  notice(text: string): void {
    this.setup.context.notice(text);
  }

  /** Each of `ranges` must lie within one range of the table's present ring. */
  async succeed(
    repair: TableRepair,
    ranges: readonly TokenRange[],
    outcome: Outcome,
  ): Promise<void> {
    if (ranges.length === 0) return;
    repair.settle(ranges, outcome);
    await this.checkpoint.record(repair, ranges, outcome);
    await this.recordIfFull(repair);
  }

  async giveUp(repair: TableRepair, ranges: readonly TokenRange[], cause: string): Promise<void> {
    if (ranges.length === 0) return;
    this.#gaveUp = true;
    repair.fail(ranges, cause);
    await this.checkpoint.noteError();
  }

  async recordIfFull(repair: TableRepair): Promise<void> {
    const { history, cluster } = this.setup;
    const { startedAt } = repair.tally;
    if (startedAt === undefined || !repair.isFullyRepaired) return;
    const readAll =
      repair.table.replication !== 'tablets' || incrementalModeOf(this, repair) !== 'incremental';
    await history.record(cluster.settings.id, repair.table, startedAt, {
      readAll,
      now: this.setup.clock.now(),
    });
  }

  /** Takes a table that cannot be repaired out of the run, which it does not fail. */
  async setAside({ keyspace, table }: TableName): Promise<void> {
    const name = formatTable({ keyspace, table });
    this.tables = this.tables.filter((repair) => repair.name !== name);
    this.unrepairable.push({ keyspace, table });
    if (this.records.get(name)?.refused) return;
    await this.setup.history.recordRefusal(this.setup.cluster.settings.id, { keyspace, table });
  }

  /** Why these nodes cannot repair now, if one of them is down. */
  problemAmong(nodes: readonly string[]): string | undefined {
    const { missing, ignored } = this.view;
    return [...missing, ...ignored].find((node) => nodes.includes(node.hostId))?.problem?.message;
  }

  /** The table's ring as it is now. Undefined if the table was dropped. */
  async readRing(repair: TableRepair): Promise<RingPlan | undefined> {
    for (let isRetry = false; !repair.dropped; isRetry = true) {
      try {
        return await this.view.ring(repair.table, this.jobs.signal);
      } catch (error) {
        if (isRetry) throw error;
        await this.refresh({ afterFailure: true });
      }
    }
    return undefined;
  }

  /** Makes `ring` the table's, and settles the ranges in which there is nothing to compare. */
  async useRing(repair: TableRepair, ring: RingPlan): Promise<void> {
    repair.useRing(ring);
    const lonely = ring.lonelyRanges.filter((range) => !repair.settled.covers(range));
    if (lonely.length === 0) return;
    repair.trackJob(lonely, () => this.setup.clock.now())();
    for (const outcome of new Set(lonely.map(outcomeOf))) {
      await this.succeed(
        repair,
        lonely.filter((range) => outcomeOf(range) === outcome),
        outcome,
      );
    }
  }

  /**
   * Looks at the cluster again if it may have changed. A node that
   * has just gone down gets some time to come back, since most are only restarting.
   */
  async refresh({
    afterFailure,
    needsEveryNode,
  }: {
    afterFailure: boolean;
    needsEveryNode?: boolean;
  }): Promise<void> {
    const { cluster, scope, config, clock, context } = this.setup;
    const { signal } = this.jobs;
    const awaited = (): string[] =>
      [
        ...this.view.missing,
        ...this.view.topology.nodes.filter((node) => needsEveryNode && !node.up && !node.excluded),
      ].map((node) => node.hostId);
    const known = new Set(awaited());
    const deadline = clock.now() + config.node_wait;
    for (let looked = false; ; looked = true) {
      const stamp = await readStamp(this.view.topology, signal);
      const sameStamp = stamp === this.#stamp;
      if (sameStamp && !afterFailure && !looked) return;
      this.view = await ClusterView.read(cluster, scope, signal, {
        previous: this.view,
        sameStamp,
      });
      this.#stamp = stamp;
      const isPatient = clock.now() < deadline && !context.signal.aborted;
      if (!isPatient || awaited().every((hostId) => known.has(hostId))) break;
      await clock.sleep(Math.min(config.retry_wait, config.node_wait), signal);
    }
    this.#noteAddresses();
    const present = new Set(this.view.tables.map(formatTable));
    for (const repair of this.tables) {
      if (repair.dropped || present.has(repair.name)) continue;
      repair.drop();
      this.notice(`${repair.name} was dropped during the repair, and is skipped`);
    }
  }

  #noteAddresses(): void {
    for (const [hostId, { address }] of this.view.nodes) this.addresses.set(hostId, address);
  }
}

function outcomeOf(range: RingRange): Outcome {
  return outcomeAmong(range.replicas);
}
