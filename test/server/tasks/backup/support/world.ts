import { randomUUID } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { Registry } from 'prom-client';
import { expect, onTestFinished } from 'vitest';
import { nodeHandlers } from '../../../../../agent/api/node-handlers.ts';
import { snapshotHandlers } from '../../../../../agent/api/snapshot-handlers.ts';
import { backupHandlers } from '../../../../../agent/backup/backup-handlers.ts';
import { sampleHandlers } from '../../../../../agent/backup/sample-handlers.ts';
import type { EncryptionConfig } from '../../../../../agent/bucket/encryption/config.ts';
import { withEncryption } from '../../../../../agent/bucket/with-encryption.ts';
import { catalogueHandlers } from '../../../../../agent/catalogue/catalogue-handlers.ts';
import { unavailable } from '../../../../../common/errors.ts';
import { groupBy } from '../../../../../common/group-by.ts';
import { DAY, MINUTE } from '../../../../../common/time/duration.ts';
import { backupListQuery } from '../../../../../openapi/manager-api/backup.ts';
import { BucketTurns } from '../../../../../server/catalogue/bucket-turns.ts';
import { Catalogue } from '../../../../../server/catalogue/catalogue.ts';
import { Findings } from '../../../../../server/catalogue/findings.ts';
import { Pins } from '../../../../../server/catalogue/pins.ts';
import { Journal } from '../../../../../server/cluster/journal.ts';
import { Topology } from '../../../../../server/cluster/topology.ts';
import { checkpointsOf } from '../../../../../server/scheduler/checkpoints.ts';
import { EMPTY_SCHEDULE, type Schedule } from '../../../../../server/scheduler/schedule.ts';
import { RunInterrupted, type RunTrigger } from '../../../../../server/scheduler/task-kind.ts';
import type { Store } from '../../../../../server/store/store.ts';
import { createBackupKind } from '../../../../../server/tasks/backup/kind.ts';
import { BackupLibrary } from '../../../../../server/tasks/backup/library.ts';
import { BackupMetrics } from '../../../../../server/tasks/backup/metrics.ts';
import type { BackupNeeds } from '../../../../../server/tasks/backup/run-state.ts';
import { FakeClock } from '../../../../support/fake-clock.ts';
import { inProcessAgent, silentLog } from '../../../../support/in-process-agent.ts';
import { MemoryBuckets, type BucketCall } from '../../../../support/memory-buckets.ts';
import { ScriptedNode } from './scripted-node.ts';
import { filesOf, finalManifests, underOtherKeys, type Objects } from './stored-backups.ts';

// Hundreds of histories make and remove many small files, which is quicker in memory.
const SCRATCH = existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

export interface WorldOptions {
  /** The datacenter of each node. */
  dcs?: string[];
  hostIds?: string[];
  clusterId?: string;
  tables?: string[];
  start?: string | number;
}

export interface Task {
  id: string;
  enabled: boolean;
  deleted: boolean;
  properties: Record<string, unknown>;
  schedule: Schedule;
}

export interface Fault {
  /** `error` fails one call. `crash` ends the server and every agent there, with no clean-up. */
  kind: 'error' | 'crash' | 'stop';
  at: (call: BucketCall) => boolean;
  /** The call takes effect first. */
  after?: boolean;
}

/** A world that is removed when the test ends. */
export function createWorld(options?: WorldOptions) {
  const world = new World(options);
  onTestFinished(() => world.remove());
  return world;
}

/** The real backup task, routes and agent operations, over scripted nodes and buckets in memory. */
export class World {
  /** With a CQL login, backups save one role. */
  readonly secrets: { cql?: object } = {};
  readonly clusterId: string;
  readonly clock: FakeClock;
  readonly buckets: MemoryBuckets;
  /** The objects of `s3:backups`, where tasks write unless they say otherwise. */
  readonly objects: Objects;
  readonly config = { disk_space_free_min_percent: 0, sample_budget: 20_000, age_max: DAY };
  /** Every node that ever was, and those in the cluster now. */
  readonly allNodes: ScriptedNode[] = [];
  nodes: ScriptedNode[] = [];
  tables: string[];
  /** By table: what `DESCRIBE` gives in place of a plain statement. */
  readonly statements = new Map<string, string>();
  tasks: Task[] = [];
  restoring: { keyspace: string; table: string }[] = [];
  /** How far the server's clock is ahead of the agents'. */
  clockAheadMs = 0;
  /** By keyspace: the replicas of each range. Others are on every node. */
  readonly rings = new Map<string, ScriptedNode[][]>();
  /** Nodes whose agents reach other storage than the rest. Set it before the first run. */
  readonly ownBuckets = new Map<ScriptedNode, MemoryBuckets>();
  /** By node: the `encryption` section of its agent's config, from the next start on. */
  encryptionOf: (node: ScriptedNode) => EncryptionConfig = () => [];
  readonly unreadable = new Set<string>();
  /** The bucket calls of the latest run or deletion. */
  calls: BucketCall[] = [];
  onCall?: (call: BucketCall) => void | Promise<void>;
  server!: ReturnType<World['startServer']>;
  readonly #root = mkdtempSync(join(SCRATCH, 'drydock-world-'));
  readonly #records = new Map<string, string>();
  #hasCrashed = false;

  constructor({
    dcs = ['dc1', 'dc1'],
    hostIds = [],
    tables = ['shop.orders'],
    ...rest
  }: WorldOptions = {}) {
    this.clusterId = rest.clusterId ?? randomUUID();
    this.clock = new FakeClock(rest.start);
    this.buckets = new MemoryBuckets(() => this.clock.now());
    this.objects = this.buckets.create('s3:backups');
    this.tables = tables;
    dcs.forEach((dc, position) => this.addNode(dc, hostIds[position]));
    this.restart();
  }

  remove() {
    rmSync(this.#root, { recursive: true, force: true });
  }

  node(position = 0) {
    return this.nodes[position]!;
  }

  addNode(dc: string, hostId: string = randomUUID()) {
    const node = new ScriptedNode(this.#root, hostId, `127.0.0.${this.allNodes.length + 1}`, dc);
    node.beforeCall = () => this.#requireAlive();
    this.allNodes.push(node);
    this.nodes.push(node);
    return node;
  }

  replaceNode(old: ScriptedNode) {
    this.nodes = this.nodes.filter((node) => node !== old);
    return this.addNode(old.dc);
  }

  addTask(properties: object = {}, id: string = randomUUID()) {
    const task: Task = {
      id,
      enabled: true,
      deleted: false,
      properties: { location: ['s3:backups'], rate_limit: ['0'], samples: 0, ...properties },
      schedule: { ...EMPTY_SCHEDULE },
    };
    this.tasks.push(task);
    return task;
  }

  /** Forgets all that the server and the agents held in memory. */
  restart() {
    this.#hasCrashed = false;
    this.server = this.startServer();
  }

  loseState() {
    this.#records.clear();
    this.tasks = [];
    this.restart();
  }

  startServer() {
    const store = this.#store();
    const journal = new Journal(store, this.clock);
    const registry = new Registry();
    const cluster = this.#connection();
    const tasks = { tasksOfType: async () => this.tasks };
    const findings = new Findings(store);
    const needs: BackupNeeds = {
      clusters: { use: (_id, work) => work(cluster) },
      journal,
      tasks,
      catalogue: new Catalogue(findings),
      findings,
      pins: new Pins(store, tasks),
      turns: new BucketTurns(),
      metrics: new BackupMetrics(registry),
      store,
      tablesBeingRestored: async () => this.restoring,
      tablesLookingRestored: async () => [],
      clock: this.clock,
      config: this.config,
    };
    return {
      ...needs,
      cluster,
      registry,
      kind: createBackupKind(needs),
      library: new BackupLibrary(needs),
    };
  }

  /** Runs the task once, a minute after whatever came before, as the scheduler would. */
  async run(
    task: Task,
    options: { fault?: Fault; trigger?: RunTrigger; lastAttempt?: boolean } = {},
  ) {
    const { kind, store } = this.server;
    const checkpoints = checkpointsOf(store, {
      clusterId: this.clusterId,
      type: 'backup',
      id: task.id,
    });
    const notices: string[] = [];
    let progressNow = (): any => undefined;
    this.clock.advance(MINUTE);
    const error = await this.withFault(options.fault, async (signal) => {
      await kind.run({
        clusterId: this.clusterId,
        taskId: task.id,
        properties: kind.parse(task.properties),
        runId: randomUUID(),
        trigger: options.trigger ?? 'manual',
        lastAttempt: options.lastAttempt ?? false,
        signal,
        log: silentLog,
        checkpoints,
        trackProgress: (current) => (progressNow = current),
        notice: (text) => notices.push(text),
      });
      await checkpoints.clear();
    });
    const progress = progressNow();
    return { error, notices, progress, tag: progress?.snapshot_tag as string };
  }

  /** A run that must succeed. */
  async backUp(task: Task, options?: Parameters<World['run']>[1]) {
    const outcome = await this.run(task, options);
    if (outcome.error) throw outcome.error;
    return outcome;
  }

  /** Gives the error that `work` ended with. After a crash, the processes start again. */
  async withFault(fault: Fault | undefined, work: (signal: AbortSignal) => Promise<unknown>) {
    const stop = new AbortController();
    let pending = fault;
    const strike = (call: BucketCall, after: boolean) => {
      if (!pending || Boolean(pending.after) !== after || !pending.at(call)) return;
      const { kind } = pending;
      pending = undefined;
      if (kind === 'stop') return stop.abort(new RunInterrupted('stopped'));
      this.#hasCrashed = kind === 'crash';
      throw unavailable(`injected ${kind}`);
    };
    this.calls = [];
    this.buckets.beforeCall = async (call) => {
      this.#requireAlive();
      if (this.unreadable.has(call.bucket)) throw unavailable(`${call.bucket} does not answer`);
      this.calls.push(call);
      strike(call, false);
      await this.onCall?.(call);
    };
    this.buckets.afterCall = (call) => strike(call, true);
    const error = await work(stop.signal).then(
      () => undefined,
      (cause: Error) => cause,
    );
    pending = undefined;
    if (this.#hasCrashed) this.restart();
    return error;
  }

  list(query: object = {}) {
    return this.server.library.list(
      this.clusterId,
      backupListQuery.parse({ locations: 's3:backups', ...query }),
    );
  }

  /** The state of each listed tag, the oldest first. */
  async states(query?: object) {
    const infos = (await this.list(query)).flatMap((item) => [
      ...item.snapshot_info,
      ...(item.unfinished ?? []),
    ]);
    return Object.fromEntries(
      infos
        .sort((a, b) => a.snapshot_tag.localeCompare(b.snapshot_tag))
        .map((info) => [info.snapshot_tag, info.state ?? 'complete']),
    );
  }

  async tags(query?: object) {
    return Object.keys(await this.states(query));
  }

  delete(tags: string[], locations = ['s3:backups']) {
    return this.server.library.delete(this.clusterId, tags, locations);
  }

  /** The SSTable components that the latest run stored, by name. */
  sent() {
    return this.calls
      .filter(({ operation, key }) => operation === 'put' && key.includes('-big-'))
      .map(({ key }) => key.split('/').at(-1)!)
      .sort();
  }

  /** The files for which a restore of the tag would not get the bytes of its snapshot. */
  wrongFiles(tag: string, objects = this.objects) {
    return finalManifests(objects)
      .filter((manifest) => manifest.tag === tag)
      .flatMap((manifest) => {
        const { hostId } = manifest;
        const taken = this.allNodes.find((node) => node.hostId === hostId)!.taken.get(tag)!;
        const files = filesOf(objects, manifest).filter(({ isComponent }) => isComponent);
        const recorded = files.map(({ path, size, crc32 }) => `${path} ${size} ${crc32}`);
        const actual = Array.from(
          taken,
          ([path, bytes]) => `${path} ${bytes.length} ${crc32(bytes)}`,
        );
        expect(recorded.sort().join('\n')).toBe(actual.sort().join('\n'));
        return files
          .filter(({ path, bytes }) => !bytes?.equals(taken.get(path)!))
          .map((file) => ({ ...file, hostId, tag, wanted: taken.get(file.path)! }));
      });
  }

  async expectRestorable(...tags: string[]) {
    const states = await this.states();
    for (const tag of tags) {
      expect(states[tag], tag).toBe('complete');
      expect(this.wrongFiles(tag)).toEqual([]);
    }
    expect(underOtherKeys(this.objects)).toEqual([]);
  }

  async localSnapshots() {
    return [...new Set((await Promise.all(this.nodes.map((node) => node.snapshotTags()))).flat())];
  }

  #requireAlive() {
    if (this.#hasCrashed) throw unavailable('the process has crashed');
  }

  #store(): Store {
    const records = this.#records;
    const keyOf = (name: string, partition: string, key = '') => `${name}\0${partition}\0${key}`;
    const under = (prefix: string) =>
      [...records.keys()].filter((key) => key.startsWith(prefix)).sort();
    const write = async (change: () => unknown) => {
      this.#requireAlive();
      change();
    };
    return {
      get: async ({ name }, partition, key) =>
        JSON.parse(records.get(keyOf(name, partition, key)) ?? 'null') ?? undefined,
      list: async ({ name }, partition, options) =>
        under(keyOf(name, partition, options?.prefix)).map((key) => ({
          key: key.split('\0')[2]!,
          value: JSON.parse(records.get(key)!),
        })),
      put: ({ name }, partition, key, value) =>
        write(() => records.set(keyOf(name, partition, key), JSON.stringify(value))),
      delete: ({ name }, partition, key) =>
        write(() => records.delete(keyOf(name, partition, key))),
      clear: ({ name }, partition) =>
        write(() => under(keyOf(name, partition)).map((key) => records.delete(key))),
      close: async () => {},
    };
  }

  #connection(): any {
    const known = new Map<ScriptedNode, { agent: any; description: any }>();
    const readTopology = async () => {
      this.#requireAlive();
      for (const node of this.nodes) {
        if (!known.has(node))
          known.set(node, { agent: this.#agentOf(node), description: await node.describe() });
      }
      return new Topology(
        this.#members().map((member, position) => {
          const { agent, ...seen } = known.get(this.node(position))!;
          const description = { ...seen.description, time: this.clock.now() - this.clockAheadMs };
          const problem = unavailable(`${member.address}: the node is down`);
          return member.up ? { ...member, agent, description } : { ...member, agent, problem };
        }),
      );
    };
    const describe = () =>
      this.tables.map((table) => ({
        keyspace_name: table.split('.')[0],
        type: 'table',
        name: table.split('.')[1],
        create_statement:
          this.statements.get(table) ?? `CREATE TABLE ${table} (key text PRIMARY KEY);`,
      }));
    return {
      settings: { id: this.clusterId, name: 'world', secrets: this.secrets },
      readTopology,
      cql: async () => ({
        node: (await readTopology()).live[0],
        query: async (statement: string) => {
          if (statement.includes("'system_auth'"))
            return [{ keyspace_name: 'system_auth', table_name: 'roles' }];
          return statement.startsWith('DESCRIBE') ? describe() : [];
        },
        page: async () => ({ rows: [{ role: 'app' }], columns: [] }),
      }),
    };
  }

  #members() {
    return this.nodes.map(({ hostId, address, dc, up }) => ({
      hostId,
      address,
      dc,
      up,
      rack: 'rack1',
      state: 'normal' as const,
    }));
  }

  #agentOf(node: ScriptedNode) {
    const engine: any = Object.assign(node, {
      members: async () => this.#members(),
      keyspaces: async () =>
        Array.from(
          groupBy(this.tables, (table) => table.split('.')[0]),
          ([name, tables]) => ({
            name,
            replication: 'vnodes',
            tables: tables.map((table) => table.split('.')[1]),
          }),
        ),
      ring: async (keyspace: string) =>
        (this.rings.get(keyspace) ?? [this.nodes]).map((replicas, position) => ({
          start: String(position),
          end: String(position + 1),
          addresses: replicas.map(({ address }) => address),
        })),
    });
    const buckets = withEncryption(
      this.ownBuckets.get(node) ?? this.buckets,
      this.encryptionOf(node),
    );
    return inProcessAgent(node.address, [
      ...nodeHandlers(engine),
      ...snapshotHandlers(engine),
      ...catalogueHandlers(buckets),
      ...sampleHandlers(engine, buckets),
      ...backupHandlers({ engine, buckets, endpoints: {}, transfers: 2 }),
    ]);
  }
}

/** Matches the nth bucket call, or the nth whose operation and key match the pattern. */
export function nthCall(n: number, pattern = /./) {
  let seen = 0;
  return ({ operation, key }: BucketCall) => pattern.test(`${operation} ${key}`) && ++seen === n;
}
