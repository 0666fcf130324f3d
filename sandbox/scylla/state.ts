import { randomUUID } from 'node:crypto';
import { EventEmitter, setMaxListeners } from 'node:events';
import { Taps } from './activity.ts';
import { Roles } from './model/roles.ts';
import type { Keyspace, SchemaChange, Table } from './model/schema.ts';
import type { ScyllaNode } from './node.ts';
import type { Settings } from './options.ts';
import { Random } from './random.ts';
import { Release } from './release.ts';
import { RepairMeter } from './repair-meter.ts';
import { Setting } from './setting.ts';
import { TaskTable } from './tasks.ts';

/** What drivers can register for. */
export type ClusterEvent =
  | ({ type: 'SCHEMA_CHANGE' } & SchemaChange)
  | { type: 'STATUS_CHANGE'; change: 'UP' | 'DOWN'; address: string }
  | { type: 'TOPOLOGY_CHANGE'; change: 'NEW_NODE' | 'REMOVED_NODE'; address: string };

export const NO_QUORUM = 'group [0] raft operation timed out, there is no raft quorum';

/** All that the nodes agree on. They agree at once: there is no gossip to wait for. */
export class ClusterState {
  /** Replaced, never changed in place, so that rings can be cached by it. */
  nodes: readonly ScyllaNode[] = [];
  readonly keyspaces = new Map<string, Keyspace>();
  schemaVersion = randomUUID();
  /** The statements that the `system_schema` SSTables hold, by table and key. */
  readonly storedSchema = new Map<string, Map<string, string>>();
  readonly roles: Roles;
  readonly balancing = new Setting(true);
  readonly clusterTasks = new TaskTable();
  /** Nodes that the operator has declared gone for good. */
  readonly excluded = new Set<ScyllaNode>();
  /** When all nodes last flushed their hints for a repair. */
  hintsFlushedAt = 0;
  readonly taps = new Taps();
  readonly repairMeter = new RepairMeter();
  readonly violations: string[] = [];
  readonly events = new EventEmitter<{ event: [ClusterEvent] }>().setMaxListeners(0);
  readonly shutdown = new AbortController();
  /** For the order of lists. */
  readonly random: Random;
  #lastTimestamp = 0;

  constructor(readonly settings: Settings) {
    this.roles = new Roles(settings.credentials);
    if (this.release.has('2026.1'))
      this.roles.serviceLevels.set('driver', { workload: 'batch', shares: 200 });
    this.random = new Random(settings.seed);
    setMaxListeners(0, this.shutdown.signal);
  }

  /** A cluster has the features of its oldest node. */
  get release(): Release {
    const [oldest] = this.nodes.map((node) => node.release).sort((a, b) => a.rank - b.rank);
    return oldest ?? new Release(this.settings.release);
  }

  get usesRaft(): boolean {
    return this.release.has('6.0') || this.settings.consistentClusterManagement === true;
  }

  get keepsRolesInRaft(): boolean {
    return this.release.has('6.0') && !this.settings.legacyRoles;
  }

  get lacksQuorum(): boolean {
    return this.usesRaft && this.nodes.filter((node) => node.up).length * 2 <= this.nodes.length;
  }

  get tokenOwners(): ScyllaNode[] {
    return this.nodes.filter((node) => node.tokens.length > 0);
  }

  get datacenters(): string[] {
    return [...new Set(this.nodes.map((node) => node.dc))];
  }

  get tables(): Table[] {
    return [...this.keyspaces.values()].flatMap((keyspace) => [...keyspace.tables.values()]);
  }

  findTable(keyspace: string, name: string): Table | undefined {
    return this.keyspaces.get(keyspace)?.tables.get(name);
  }

  nodeAt(address: string): ScyllaNode | undefined {
    const short = /^[0:]+:0*1$/.test(address) ? '::1' : address;
    return this.nodes.find((node) => node.address === short);
  }

  /** Microseconds, never the same twice. */
  timestamp(): number {
    this.#lastTimestamp = Math.max(this.#lastTimestamp + 1, Date.now() * 1000);
    return this.#lastTimestamp;
  }

  /** Records something that a real node would accept, to the caller's harm. */
  violation(node: ScyllaNode, what: string): void {
    this.violations.push(`${node.address}: ${what}`);
  }
}
