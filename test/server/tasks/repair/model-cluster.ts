import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Registry } from 'prom-client';
import { createDispatcher } from '../../../../agent/api/dispatcher.ts';
import type {
  RangeRepairRequest,
  RepairEngine,
  TabletRepairs,
} from '../../../../agent/engine/repair-engine.ts';
import { ownTablesOf } from '../../../../agent/engine/scylla/own-tables.ts';
import { parseRelease } from '../../../../agent/engine/scylla/release.ts';
import { handleCall } from '../../../../agent/jobs/handler.ts';
import { JobTable } from '../../../../agent/jobs/job-table.ts';
import { repairHandlers } from '../../../../agent/repair/repair-handlers.ts';
import { failed, notFound, unavailable } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import type { TokenRange } from '../../../../common/tables/token.ts';
import { systemClock } from '../../../../common/time/clock.ts';
import { describeRing, listKeyspaces, measureTables } from '../../../../openapi/node-api/node.ts';
import { AgentClient } from '../../../../server/cluster/agent-client.ts';
import { Journal } from '../../../../server/cluster/journal.ts';
import { Topology } from '../../../../server/cluster/topology.ts';
import { checkpointsOf } from '../../../../server/scheduler/checkpoints.ts';
import { RunInterrupted, type RunTrigger } from '../../../../server/scheduler/task-kind.ts';
import { SqliteStore } from '../../../../server/store/sqlite/sqlite-store.ts';
import { createRepairKind } from '../../../../server/tasks/repair/kind.ts';
import {
  firstIndex,
  TokenSet,
  WHOLE_RING,
} from '../../../../server/tasks/repair/plan/token-set.ts';
import { RepairService } from '../../../../server/tasks/repair/repair-service.ts';
import type { RepairConfig } from '../../../../server/tasks/repair/run-state.ts';
import { silentLog } from '../../../support/in-process-agent.ts';
import type { TestRing } from './rings.ts';

export interface ModelTable {
  id?: string;
  keyspace: string;
  table: string;
  /** On each node. */
  bytes?: number;
  baseTable?: string;
  gcGraceSeconds?: number;
}

export interface ModelJob {
  table: string;
  leader: string;
  request: RangeRepairRequest;
  ranges: TokenRange[];
  nodes: string[];
  state: 'running' | 'succeeded' | 'failed' | 'aborted';
  /** The jobs that were running when it started. */
  beside: ModelJob[];
  startedAt: number;
  endedAt?: number;
}

/**
 * Nodes that hold no data and repair as a test tells them to, behind the real agent handlers. It is
 * for rings too large, and faults too particular, for the sandbox.
 */
export class ModelCluster {
  ring: TestRing;
  tables: ModelTable[];
  readonly jobs: ModelJob[] = [];
  readonly down = new Set<string>();
  /** Decides a job's outcome; a promise that never settles is a stuck job. */
  onJob: (job: ModelJob) => unknown = () => undefined;
  /** If set, every table is on tablets, which the ring describes. */
  tablets?: TabletRepairs;
  /** Gives the rows of `system.tablets`. */
  tabletRows: () => object[] = () => [];
  hasCql = true;
  canAbort = true;
  foreignRepairs = 0;
  readonly metrics = new Registry();
  readonly service: RepairService;
  readonly kind: ReturnType<typeof createRepairKind>;
  readonly #directory = mkdtempSync(join(tmpdir(), 'drydock-test-'));
  readonly #store = new SqliteStore(join(this.#directory, 'state.db'), systemClock);
  readonly #addresses = new Map<string, string>();
  readonly #agents = new Map<string, AgentClient>();
  #ringReply?: { ring: TestRing; text: string };

  constructor(ring: TestRing, tables: ModelTable[], config: Partial<RepairConfig> = {}) {
    this.ring = ring;
    this.tables = tables;
    const connection: any = {
      settings: { id: 'cluster' },
      readTopology: async () => this.#topology(),
      cql: async () => {
        if (!this.hasCql) throw unavailable('CQL does not answer');
        return { query: async (statement: string) => this.#query(statement) };
      },
    };
    const clusters = { use: (_id, work) => work(connection), list: async () => [] };
    const [store, clock] = [this.#store, systemClock];
    this.service = new RepairService(
      { clusters, store, clock, metrics: this.metrics, log: silentLog },
      {
        age_max: 0,
        graceful_stop_timeout: 10,
        status_timeout: 0,
        job_timeout: 60_000,
        retry_wait: 1,
        node_wait: 60_000,
        ...config,
      },
    );
    const journal = new Journal(store, clock);
    this.kind = createRepairKind({ clusters, journal, repairs: this.service, clock });
  }

  /** Runs the one task as the scheduler would. `ended` gives the error, if there is one. */
  start(properties: object = {}, trigger: RunTrigger = 'manual') {
    const spec = this.#spec(properties);
    const checkpoints = checkpointsOf(this.#store, {
      clusterId: 'cluster',
      type: 'repair',
      id: 'task',
    });
    const controller = new AbortController();
    const run = {
      notices: new Set<string>(),
      progress: () => this.kind.emptyProgress!(),
      stop: (why: RunInterrupted['why'] = 'stopped') => controller.abort(new RunInterrupted(why)),
    };
    const ended: Promise<Error | undefined> = this.kind
      .run({
        ...spec,
        runId: 'run',
        trigger,
        lastAttempt: false,
        signal: controller.signal,
        log: silentLog,
        checkpoints,
        trackProgress: (current) => (run.progress = current),
        notice: (text) => run.notices.add(text),
      })
      .then(
        () => checkpoints.clear().then(() => undefined),
        (error) => error,
      );
    return Object.assign(run, { ended });
  }

  preview(properties: object = {}, periodMs?: number): Promise<any> {
    return this.kind.preview!(
      { ...this.#spec(properties), periodMs },
      new AbortController().signal,
    );
  }

  async status() {
    return (await this.service.status('cluster', new AbortController().signal)).tables;
  }

  /** The tokens of a table in the jobs that succeeded. */
  repaired(table: string, jobs = this.jobs) {
    const done = jobs.filter((job) => job.table === table && job.state === 'succeeded');
    return new TokenSet(done.flatMap((job) => job.ranges));
  }

  /** Made once for each ring, so that a benchmark can leave the agent's share of the work out. */
  ringReply() {
    if (this.#ringReply?.ring !== this.ring) {
      const hostIds = [...this.ring.dcOf.keys()];
      const ranges = this.ring.ranges.map(({ start, end, replicas }) => ({
        start: String(start),
        end: String(end),
        replicas: replicas.map((node) => hostIds.indexOf(node)),
      }));
      ranges.sort((a, b) => Number(a.end.slice(-6)) - Number(b.end.slice(-6)));
      this.#ringReply = { ring: this.ring, text: JSON.stringify({ hostIds, ranges }) };
    }
    return this.#ringReply.text;
  }

  async close() {
    await this.#store.close();
    rmSync(this.#directory, { recursive: true });
  }

  addressOf(hostId: string) {
    const address = this.#addresses.get(hostId) ?? `127.0.9.${this.#addresses.size + 1}`;
    this.#addresses.set(hostId, address);
    return address;
  }

  #spec(properties: object) {
    const parsed = this.kind.parse({ small_table_threshold: 0, ...properties });
    return { clusterId: 'cluster', taskId: 'task', properties: parsed };
  }

  #members() {
    return Array.from(this.ring.dcOf, ([hostId, dc]) => ({
      hostId,
      dc,
      address: this.addressOf(hostId),
      rack: 'rack',
      up: !this.down.has(hostId),
      state: 'normal' as const,
    }));
  }

  #topology() {
    const capabilities = new Proxy(
      {},
      { get: (_, name) => name === (this.tablets ? 'tabletRepair' : 'smallTableRepair') },
    );
    const ownTables = ownTablesOf(parseRelease('2025.3.1'));
    const description: any = { shards: 4, maxRepairRangesPerShard: 6, capabilities, ownTables };
    return new Topology(
      this.#members().map((member) => {
        const agent = this.#agents.get(member.hostId) ?? this.#startAgent(member.hostId);
        const problem = unavailable(`${member.address}: the node is down`);
        return member.up ? { ...member, agent, description } : { ...member, agent, problem };
      }),
    );
  }

  #query(statement: string) {
    if (statement.includes('system.tablets')) return this.tabletRows();
    const wantsViews = statement.includes('system_schema.views');
    const isKeyspaces = statement.includes('system_schema.keyspaces');
    return this.tables
      .filter((table) => isKeyspaces || wantsViews === (table.baseTable !== undefined))
      .map(({ keyspace, table, baseTable, gcGraceSeconds = 864_000, id = table }) => ({
        keyspace_name: keyspace,
        replication: { class: 'NetworkTopologyStrategy', dc1: '3' },
        table_name: table,
        view_name: table,
        base_table_name: baseTable,
        id,
        gc_grace_seconds: gcGraceSeconds,
      }));
  }

  #startAgent(hostId: string) {
    const repairs: RepairEngine = {
      throttlesRanges: true,
      tablets: this.tablets,
      repairRanges: async (request) => this.#repair(hostId, request),
      activeRepairs: async () =>
        this.foreignRepairs + this.#running().filter((job) => job.leader === hostId).length,
      schemaVersion: async () => this.tables.map(formatTable).join(),
    };
    const dispatch = createDispatcher(
      [
        ...repairHandlers({ repairs, members: async () => this.#members() }),
        handleCall(listKeyspaces, async () =>
          Array.from(
            groupBy(this.tables, (table) => table.keyspace),
            ([name, tables]) => ({
              name,
              replication: this.tablets ? ('tablets' as const) : ('vnodes' as const),
              tables: tables.map(({ table }) => table),
            }),
          ),
        ),
        handleCall(measureTables, async ({ tables }) => {
          const sizes = new Map(this.tables.map((table) => [formatTable(table), table.bytes]));
          return tables.map((table) => sizes.get(formatTable(table)) ?? 2 ** 30);
        }),
      ],
      new JobTable(silentLog),
    );
    const agent = new AgentClient(this.addressOf(hostId), async (path, body, options) => {
      const { signal = new AbortController().signal } = options;
      signal.throwIfAborted();
      if (path.endsWith(describeRing.name)) return JSON.parse(this.ringReply());
      await nextTurn();
      signal.throwIfAborted();
      return new Promise((resolve, reject) => {
        const hangUp = () => reject(signal.reason);
        signal.addEventListener('abort', hangUp);
        dispatch(path, body, { signal, log: silentLog })
          .then(resolve, reject)
          .finally(() => signal.removeEventListener('abort', hangUp));
      });
    });
    this.#agents.set(hostId, agent);
    return agent;
  }

  #running() {
    return this.jobs.filter((job) => job.state === 'running');
  }

  #repair(leader: string, request: RangeRepairRequest) {
    const table = formatTable(request);
    if (!this.tables.some((known) => formatTable(known) === table)) throw notFound(`no ${table}`);
    const ranges = request.wholeTable
      ? [WHOLE_RING]
      : request.ranges.map(({ start, end }) => ({ start: BigInt(start), end: BigInt(end) }));
    // As a real node does, it finds each range's replicas by its end token.
    const all = this.ring.ranges;
    const held = request.wholeTable
      ? all
      : ranges.map(({ end }) => all[firstIndex(all.length, (at) => all[at].end >= end)] ?? all[0]);
    const nodes = [...new Set(held.flatMap((range) => range.replicas))].filter(
      (node) => request.addresses?.includes(this.addressOf(node)) ?? true,
    );
    const [beside, startedAt] = [this.#running(), Date.now()];
    const job: ModelJob = {
      table,
      leader,
      request,
      ranges,
      nodes,
      beside,
      startedAt,
      state: 'running',
    };
    this.jobs.push(job);

    let abort = () => {};
    const finished = new Promise<void>((resolve, reject) => {
      const end = (state: ModelJob['state']) => {
        if (job.state !== 'running') return;
        Object.assign(job, { state, endedAt: Date.now() });
        if (state === 'succeeded') resolve();
        else reject(failed(`the repair ${state}`));
      };
      abort = () => end('aborted');
      void Promise.resolve(this.onJob(job)).then((outcome) =>
        end(
          outcome === 'fail' || nodes.some((node) => this.down.has(node)) ? 'failed' : 'succeeded',
        ),
      );
    });
    return {
      finished,
      abort: async () => {
        if (this.canAbort) abort();
        return this.canAbort;
      },
    };
  }
}
