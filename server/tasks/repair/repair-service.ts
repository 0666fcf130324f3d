import type { Registry } from 'prom-client';
import { messageOf, notFound } from '../../../common/errors.ts';
import type { Logger } from '../../../common/service/logger.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import { repairProperties, type RepairProgress } from '../../../openapi/manager-api/repair.ts';
import type { ClusterConnection, ClusterConnector } from '../../cluster/cluster-connection.ts';
import type { Changes } from '../../cluster/journal.ts';
import type { Store } from '../../store/store.ts';
import { readDeadlines, type ClusterDeadlines, type TableDeadline } from './deadlines.ts';
import { RepairHistory } from './history.ts';
import { RepairMetrics } from './metrics.ts';
import type { RepairScope } from './options.ts';
import type { Pace } from './plan/pace.ts';
import { repairProgressOf } from './progress.ts';
import type { RepairConfig, RepairContext, RepairRun, RunSetup } from './run-state.ts';
import { runRepair } from './run.ts';

const READ_DEADLINES_EVERY_MS = 10 * MINUTE;

export interface RepairParts {
  clusters: ClusterConnector & { list(): Promise<{ id: string }[]> };
  store: Store;
  clock: Clock;
  metrics: Registry;
  log: Logger;
}

interface RepairRequest<Progress> extends Pick<RunSetup, 'isBalancingPaused'> {
  cluster: ClusterConnection;
  changes: Changes;
  context: RepairContext;
  /** Called once the plan stands. */
  trackProgress(current: () => Progress): void;
}

type DeadlineListener = (clusterId: string, tables: TableDeadline[]) => void;

/** A repair from its start, so that it can be controlled while it is still being planned. */
interface Running {
  clusterId: string;
  run?: RepairRun;
  pending?: Partial<Pace>;
}

/** Runs, controls and reports on the repairs of all clusters. */
export class RepairService {
  readonly #parts: RepairParts;
  readonly #config: RepairConfig;
  readonly #history: RepairHistory;
  readonly #metrics: RepairMetrics;
  readonly #running = new Set<Running>();
  readonly #deadlineListeners: DeadlineListener[] = [];

  constructor(parts: RepairParts, config: RepairConfig) {
    this.#parts = parts;
    this.#config = config;
    this.#history = new RepairHistory(parts.store);
    this.#metrics = new RepairMetrics(parts.metrics, () => parts.clock.now());
  }

  async repair<Progress>(
    request: RepairRequest<Progress>,
    scope: RepairScope,
    progressOf: (run: RepairRun, isRunning: boolean) => Progress,
  ): Promise<void> {
    const { cluster, context, changes, isBalancingPaused } = request;
    const running: Running = { clusterId: cluster.settings.id };
    const [config, history, { clock }] = [this.#config, this.#history, this.#parts];
    this.#running.add(running);
    try {
      const setup = { cluster, context, scope, config, clock, history, isBalancingPaused };
      await runRepair(setup, changes, async (run) => {
        running.run = run;
        if (running.pending) await run.control(running.pending);
        request.trackProgress(() => progressOf(run, this.#running.has(running)));
        this.#showInMetrics(run);
      });
    } finally {
      this.#running.delete(running);
      // Tables may have been set aside since.
      if (running.run) this.#showInMetrics(running.run);
      // The metrics are not worth holding up a stop for, or failing a run.
      if (running.run && !context.signal.aborted) {
        await this.#readStatus(cluster, context.signal).catch(() => undefined);
      }
    }
  }

  /**
   * Repairs tables on all their replicas, at full speed, as a stage of another task's run. It
   * resumes from that task's checkpoints. Tables with one replica need no repair and get none.
   */
  repairTables(
    request: RepairRequest<RepairProgress> & { tables: readonly TableName[] },
  ): Promise<void> {
    const names = new Set(request.tables.map(formatTable));
    const scope: RepairScope = {
      ...repairProperties.parse({ intensity: 0, allow_empty: true }),
      purpose: 'restore',
      selection: {
        has: (table) => names.has(formatTable(table)),
        warnings: () => [],
        whyEmpty: () => [],
      },
    };
    return this.repair(request, scope, repairProgressOf);
  }

  /** Changes the pace of the cluster's running repairs, from their next job on. */
  async control(clusterId: string, change: Partial<Pace>): Promise<void> {
    const repairs = [...this.#running].filter((running) => running.clusterId === clusterId);
    if (repairs.length === 0) {
      throw notFound(
        'no repair is running; "sctool repair update" changes a task for its next run',
      );
    }
    for (const running of repairs) {
      if (running.run) await running.run.control(change);
      else running.pending = { ...running.pending, ...change };
    }
  }

  status(clusterId: string, signal: AbortSignal): Promise<ClusterDeadlines> {
    return this.#parts.clusters.use(clusterId, (cluster) => this.#readStatus(cluster, signal));
  }

  /** Tells of every reading of a cluster's deadlines. */
  onDeadlines(listener: DeadlineListener): void {
    this.#deadlineListeners.push(listener);
  }

  /** Keeps the metrics and listeners of repair deadlines current, until the signal is aborted. */
  async watchDeadlines(signal: AbortSignal): Promise<void> {
    const { clusters, clock, log } = this.#parts;
    const warn = (error: unknown): void => {
      if (!signal.aborted) log.warn(`cannot read repair deadlines: ${messageOf(error)}`);
    };
    while (!signal.aborted) {
      for (const { id } of (await clusters.list().catch(warn)) ?? []) {
        await this.status(id, signal).catch(warn);
      }
      await clock.sleep(READ_DEADLINES_EVERY_MS, signal).catch(() => undefined);
    }
  }

  /** For a cluster that is no longer managed. */
  async forget(clusterId: string): Promise<void> {
    this.#metrics.forget(clusterId);
    await this.#history.forget(clusterId);
  }

  async #readStatus(cluster: ClusterConnection, signal: AbortSignal): Promise<ClusterDeadlines> {
    const { id } = cluster.settings;
    const records = await this.#history.read(id);
    const status = await readDeadlines(cluster, records, this.#parts.clock.now(), signal);
    this.#metrics.deadlines.set(id, status.tables);
    for (const listener of this.#deadlineListeners) listener(id, status.tables);
    return status;
  }

  #showInMetrics({ setup, tables, addresses }: RepairRun): void {
    const { repairs, tabletRepairs } = this.#metrics;
    (setup.scope.purpose === 'tablet_repair' ? tabletRepairs : repairs).set(
      setup.cluster.settings.id,
      { taskId: setup.context.taskId, tallies: tables.map(({ tally }) => tally), addresses },
    );
  }
}
