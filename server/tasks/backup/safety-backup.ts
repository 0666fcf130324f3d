import { Registry } from 'prom-client';
import { combineErrors, invalid } from '../../../common/errors.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { summarize } from '../../../common/text/summarize.ts';
import { cancelStrayJobs } from '../../catalogue/bucket-turns.ts';
import { checkClock } from '../../cluster/clock-check.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { Checkpoints, RunContext } from '../../scheduler/task-kind.ts';
import { BackupMetrics } from './metrics.ts';
import { parseBackupOptions, type BackupOptions } from './options.ts';
import type { TagIssuer } from './plan/tags.ts';
import { resolveTarget, type Target } from './plan/target.ts';
import { RunProgress } from './progress.ts';
import type { BackupNeeds, Run } from './run-state.ts';
import { begin, planOf } from './stages/begin.ts';
import { commitAll } from './stages/commit.ts';
import { prepareAll } from './stages/prepare.ts';
import { collectSchema } from './stages/schema.ts';
import { takeSnapshots } from './stages/snapshot.ts';
import { uploadAll } from './stages/upload.ts';

export interface SafetyRequest {
  cluster: ClusterConnection;
  tables: readonly TableName[];
  locations: string[];
  rateLimits: string[];
  signal: AbortSignal;
}

// A safety backup is never resumed: it must hold the tables as they are now.
const NO_CHECKPOINTS: Checkpoints = {
  get: () => Promise.resolve(undefined),
  list: () => Promise.resolve([]),
  put: () => Promise.resolve(),
  delete: () => Promise.resolve(),
  clear: () => Promise.resolve(),
};

/** Backs up tables that a restore is about to truncate: from all nodes, and without a purge. */
export class SafetyBackups {
  readonly #needs: BackupNeeds;
  readonly #tags: TagIssuer;

  constructor(needs: BackupNeeds, tags: TagIssuer) {
    this.#tags = tags;
    this.#needs = {
      ...needs,
      // The published figures stay those of the cluster's own backups.
      metrics: new BackupMetrics(new Registry()),
      // Its snapshots are at once too old to resume from, so the journal removes them whatever happens.
      config: { ...needs.config, age_max: 1 },
    };
  }

  /** Rejects if the backup could not be taken now. */
  async check(request: SafetyRequest): Promise<void> {
    const { cluster, signal } = request;
    const topology = await cluster.readTopology(signal);
    const { store } = this.#needs;
    const target = await resolveTarget(store, cluster, topology, optionsOf(request), signal);
    requireWhole(target, request);
  }

  /** The backup belongs to the restore's task. It holds every write acknowledged before `since`. */
  take(
    request: SafetyRequest,
    restore: RunContext<unknown>,
  ): Promise<{ tag: string; since: number }> {
    const needs = this.#needs;
    const { cluster, signal } = request;
    const { clusterId, taskId, log } = restore;
    const properties = optionsOf(request);
    return needs.turns.wait(clusterId, 'a safety backup', signal, () =>
      needs.journal.during(cluster, { type: 'restore', taskId }, async (changes) => {
        const topology = await cluster.readTopology(signal);
        await cancelStrayJobs(clusterId, topology, signal);
        const run: Run = {
          ...restore,
          properties,
          checkpoints: NO_CHECKPOINTS,
          trackProgress: () => undefined,
          notice: (text) => log.info(`safety backup: ${text}`),
          needs,
          tags: this.#tags,
          cluster,
          topology,
          beganAt: checkClock(topology, needs.clock.now()),
          changes,
          progress: new RunProgress(clusterId, properties, needs.metrics),
        };
        return backUp(run, request);
      }),
    );
  }
}

async function backUp(run: Run, request: SafetyRequest): Promise<{ tag: string; since: number }> {
  const beginning = await begin(run);
  const { target, tag } = beginning;
  requireWhole(target, request);
  const since = run.needs.clock.now();
  const { snapshots, times } = await takeSnapshots(run, target, tag);
  const schema = await collectSchema(run, target, tag);
  const plan = planOf(run, beginning, { schema, times });
  plan.record.safety = true;
  const backup = { plan, nodes: target.nodes };
  await uploadAll(run, backup, prepareAll(run, backup, snapshots, { schema }));
  await commitAll(run, backup);
  return { tag, since };
}

function optionsOf({ tables, locations, rateLimits }: SafetyRequest): BackupOptions {
  return parseBackupOptions({
    location: locations,
    keyspace: tables.map(formatTable),
    rate_limit: rateLimits.length > 0 ? rateLimits : ['0'],
    samples: 0,
  });
}

function requireWhole(target: Target, { tables }: SafetyRequest): void {
  if (target.downNodes.length > 0)
    throw combineErrors(target.downNodes.map(({ problem }) => problem));
  const taken = new Set(target.tables.map(formatTable));
  const lacking = tables.map(formatTable).filter((name) => !taken.has(name));
  if (lacking.length > 0) throw invalid(`no snapshot can hold the data of ${summarize(lacking)}`);
}
