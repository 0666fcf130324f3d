import { invalid } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { RepairProperties } from '../../../../openapi/manager-api/repair.ts';
import { readClusterStamp } from '../../../../openapi/node-api/repair.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { readRing } from '../../../cluster/ring.ts';
import { isLive, type ClusterNode, type Topology } from '../../../cluster/topology.ts';
import { readUnrepairable } from '../../../schema/live/colocated-tables.ts';
import {
  readTables,
  type ClusterTable,
  type TableInventory,
} from '../../../schema/live/table-inventory.ts';
import type { TableSettings } from '../../../schema/live/table-settings.ts';
import type { NodeCapacity } from './pace.ts';
import { RingPlan, type Selection } from './ring-plan.ts';

export type NodeScope = Pick<RepairProperties, 'dc' | 'host' | 'ignore_down_hosts'> & {
  purpose: string;
};

/** A digest that differs once the nodes or the schema have changed. It is cheap to read. */
export function readStamp(topology: Topology, signal: AbortSignal): Promise<string> {
  return topology.askAny((node) => node.agent.call(readClusterStamp, {}, { signal, once: true }));
}

/** The nodes, tables and rings of a cluster at one moment, narrowed to what a repair selects. */
export class ClusterView {
  readonly topology: Topology;
  readonly tables: readonly ClusterTable[];
  /** CQL could be used when the run began. A later failure may pass, so it is still tried. */
  readonly hasCql: boolean;
  readonly withoutCql?: string;
  readonly dcs: string[];
  /** The nodes of the selected DCs. */
  readonly nodes: ReadonlyMap<string, ClusterNode>;
  /** Selected nodes that are down, and that the repair goes on without. */
  readonly ignored: readonly ClusterNode[];
  /** Selected nodes that are down, and without which their ranges cannot be repaired. */
  readonly missing: readonly ClusterNode[];
  readonly #selection: Selection;
  readonly #unrepairable?: ReadonlySet<string>;
  readonly #byName: ReadonlyMap<string, ClusterTable>;
  #vnodeRings = new Map<string, RingPlan>();

  private constructor(
    topology: Topology,
    { tables, withoutCql, unrepairable }: TableInventory & { unrepairable?: Set<string> },
    scope: NodeScope,
    previous?: ClusterView,
  ) {
    this.topology = topology;
    this.tables = tables;
    this.hasCql = previous?.hasCql ?? withoutCql === undefined;
    this.withoutCql = withoutCql;
    this.#unrepairable = unrepairable;
    this.#byName = new Map(tables.map((table) => [formatTable(table), table]));
    this.dcs = topology.selectDcs(scope.dc);
    const selected = topology.nodes.filter((node) => this.dcs.includes(node.dc));
    const down = selected.filter((node) => !isLive(node) && node.state !== 'joining');
    this.nodes = new Map(selected.map((node) => [node.hostId, node]));
    // An excluded node never returns. It may hold the only copy of what a restore has loaded.
    const isIgnored = ({ excluded }: ClusterNode): boolean =>
      scope.ignore_down_hosts || (excluded === true && scope.purpose !== 'restore');
    this.ignored = down.filter(isIgnored);
    this.missing = down.filter((node) => !isIgnored(node));
    this.#selection = {
      dcOf: new Map(selected.map((node) => [node.hostId, node.dc])),
      ignored: new Set(this.ignored.map((node) => node.hostId)),
      // The node that --host named stays the same one if its address changes.
      host: (previous && previous.#selection.host) ?? this.#findHost(scope.host),
    };
  }

  /** With `sameStamp`, the rings that `previous` has read still hold and are not read again. */
  static async read(
    cluster: ClusterConnection,
    scope: NodeScope,
    signal: AbortSignal,
    { previous, sameStamp }: { previous?: ClusterView; sameStamp?: boolean } = {},
  ): Promise<ClusterView> {
    const topology = await cluster.readTopology(signal);
    // Without CQL, a repair loses only the order of views and some checks.
    const cql = previous?.hasCql === false ? 'skipped' : 'optional';
    const inventory = await readTables(cluster, topology, signal, cql);
    const unrepairable = await readUnrepairable(cluster, topology, inventory);
    const view = new ClusterView(topology, { ...inventory, unrepairable }, scope, previous);
    const ignoredIn = (seen: ClusterView): string => [...seen.#selection.ignored].join();
    if (previous && sameStamp && ignoredIn(previous) === ignoredIn(view)) {
      view.#vnodeRings = previous.#vnodeRings;
    }
    return view;
  }

  /** A tablet ring may change at any time, so it is read afresh. */
  async ring(table: ClusterTable, signal: AbortSignal): Promise<RingPlan> {
    const { keyspace } = table;
    if (table.replication === 'tablets') {
      return this.#readRing({ keyspace, table: table.table }, signal);
    }
    // Keyspaces with the same replication have the same ring, which can take megabytes.
    const key = JSON.stringify(this.#byName.get(formatTable(table))?.strategy ?? keyspace);
    const ring =
      this.#vnodeRings.get(key) ?? (await this.#shared(await this.#readRing({ keyspace }, signal)));
    this.#vnodeRings.set(key, ring);
    return ring;
  }

  settingsOf(table: TableName): TableSettings | undefined {
    return this.#byName.get(formatTable(table))?.settings;
  }

  isUnrepairable(table: TableName): boolean {
    return this.#unrepairable?.has(formatTable(table)) ?? false;
  }

  /** Whether only a repair lets the table's tombstones go. Undefined if CQL cannot tell. */
  tombstonesAwaitRepair(table: TableName): boolean | undefined {
    if (!this.topology.capabilities.tombstoneGc) return false;
    const settings = this.settingsOf(table);
    return settings && settings.tombstoneGc?.mode === 'repair';
  }

  /** A node that does not answer counts as the smallest that there can be. */
  capacityOf(hostId: string): NodeCapacity {
    const description = this.nodes.get(hostId)?.description;
    return {
      shards: description?.shards ?? 1,
      maxIntensity: description?.maxRepairRangesPerShard ?? 1,
    };
  }

  async #readRing(
    target: Pick<TableName, 'keyspace'> & { table?: string },
    signal: AbortSignal,
  ): Promise<RingPlan> {
    return RingPlan.of(await readRing(this.topology, target, signal), this.#selection);
  }

  async #shared(ring: RingPlan): Promise<RingPlan> {
    for (const known of new Set(this.#vnodeRings.values())) {
      if (known.fewestReplicas === ring.fewestReplicas && (await known.equals(ring))) return known;
    }
    return ring;
  }

  #findHost(address: string): string | undefined {
    if (address === '') return undefined;
    const node = this.topology.nodeAt(address);
    if (!node) throw invalid(`host: ${address} is not a node of the cluster; see "sctool status"`);
    if (!this.nodes.has(node.hostId)) {
      throw invalid(`host: ${address} is in ${node.dc}, which --dc does not select`);
    }
    if (node.problem) throw node.problem;
    return node.hostId;
  }
}
