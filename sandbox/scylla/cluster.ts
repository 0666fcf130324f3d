import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Taps } from './activity.ts';
import { makeCertificates, type Certificates } from './certificates.ts';
import { DataControls } from './data-controls.ts';
import { Membership } from './membership.ts';
import type { ScyllaNode } from './node.ts';
import {
  withDefaults,
  type NodeOptions,
  type Ports,
  type ScyllaClusterOptions,
} from './options.ts';
import type { RepairPeaks } from './repair-meter.ts';
import { tabletsOf, transitionOf } from './ring/tablets.ts';
import { ClusterState } from './state.ts';
import { mergeTablets, migrateTablet, splitTablets } from './storage/tablet-moves.ts';
import { fullName } from './table-shape.ts';

export type { ScyllaClusterOptions } from './options.ts';

/** The taps are members of the cluster: `cluster.rest.hold(...)`. */
export type ScyllaCluster = ClusterControls & Taps;

/** Starts a simulated ScyllaDB cluster in this process. */
export async function startScyllaCluster(
  options: ScyllaClusterOptions = {},
): Promise<ScyllaCluster> {
  const certificates =
    options.tls || options.alternator?.tls ? await makeCertificates() : undefined;
  const directory = options.directory ?? (await mkdtemp(join(tmpdir(), 'drydock-scylla-')));
  let membership: Membership | undefined;

  async function stop(): Promise<void> {
    await membership?.dissolve();
    if (directory === options.directory) return;
    await rm(directory, { recursive: true, force: true, maxRetries: 5 });
  }

  try {
    const state = new ClusterState(withDefaults(options, directory));
    membership = new Membership(state, certificates);
    await membership.found();
    return Object.assign(new ClusterControls(state, membership, certificates, stop), state.taps);
  } catch (error) {
    await stop();
    throw error;
  }
}

class ClusterControls extends DataControls {
  readonly #state: ClusterState;
  readonly #membership: Membership;
  readonly #certificates: Certificates | undefined;

  constructor(
    state: ClusterState,
    membership: Membership,
    certificates: Certificates | undefined,
    readonly stop: () => Promise<void>,
  ) {
    super(state);
    this.#state = state;
    this.#membership = membership;
    this.#certificates = certificates;
  }

  get ports(): Ports {
    return this.#state.settings.ports;
  }

  get certificates(): Certificates {
    if (!this.#certificates) throw new Error('this cluster was started without TLS');
    return this.#certificates;
  }

  restUrl({ address } = this.node(0)): string {
    return `http://${address.includes(':') ? `[${address}]` : address}:${this.ports.rest}`;
  }

  stopNode(node: ScyllaNode): Promise<void> {
    return this.#membership.stop(node);
  }

  startNode(node: ScyllaNode): Promise<void> {
    return this.#membership.start(node);
  }

  async restartNode(node: ScyllaNode): Promise<void> {
    await this.stopNode(node);
    await this.startNode(node);
  }

  /** As `nodetool excludenode`: the node is gone for good, but a member until it is removed. */
  async excludeNode(node: ScyllaNode): Promise<void> {
    await this.stopNode(node);
    this.#state.excluded.add(node);
  }

  addNode(options: NodeOptions = {}): Promise<ScyllaNode> {
    return this.#membership.add(options);
  }

  removeNode(node: ScyllaNode): Promise<void> {
    return this.#membership.remove(node);
  }

  /** The node dies, and one with a new host ID takes its tokens and tablets. */
  async replaceNode(node: ScyllaNode, options: NodeOptions = {}): Promise<ScyllaNode> {
    const { dc, rack, tokens, shards, memoryBytes } = node;
    await this.stopNode(node);
    return this.#membership.add({ dc, rack, tokens, shards, memoryBytes, ...options }, node);
  }

  changeAddress(node: ScyllaNode, address?: string): Promise<void> {
    return this.#membership.changeAddress(node, address);
  }

  /** This and the next two are the balancer's work: with balancing off, they return false. */
  splitTablets(name: string): boolean {
    if (this.balancing) splitTablets(this.table(name));
    return this.balancing;
  }

  mergeTablets(name: string): boolean {
    if (this.balancing) mergeTablets(this.#state, this.table(name));
    return this.balancing;
  }

  migrateTablet(
    name: string,
    index: number,
    nodes: { from?: ScyllaNode; to?: ScyllaNode } = {},
  ): boolean {
    if (this.balancing) migrateTablet(this.#state, this.table(name), index, nodes);
    return this.balancing;
  }

  /** Keeps an idle tablet of the table in the middle of a move, until the returned function is called. */
  holdMigration(name: string): () => void {
    const map = tabletsOf(this.table(name));
    const tablet = map.ranges.findLast((each) => !transitionOf(map, each));
    if (!tablet) throw new Error(`every tablet of ${name} is in a transition`);
    map.transitions.set(tablet, 'migration');
    return () => void map.transitions.delete(tablet);
  }

  get balancing(): boolean {
    return this.#state.balancing.value;
  }

  /** Restarts every node with this option. */
  async reconfigure(options: Pick<ScyllaClusterOptions, 'rfRackValidKeyspaces'>): Promise<void> {
    Object.assign(this.#state.settings, options);
    for (const node of this.nodes) await this.restartNode(node);
  }

  setBalancing(enabled: boolean): void {
    this.#state.balancing.set(enabled, { byOperator: true });
  }

  autoCompaction(name: string, node: ScyllaNode): boolean {
    return node.autoCompaction(this.table(name)).value;
  }

  setAutoCompaction(name: string, node: ScyllaNode, enabled: boolean): void {
    node.autoCompaction(this.table(name)).set(enabled, { byOperator: true });
  }

  get repairPeaks(): RepairPeaks {
    return this.#state.repairMeter.peaks;
  }

  resetRepairPeaks(): void {
    this.#state.repairMeter.reset();
  }

  /** Requests that a real node would accept, to the caller's harm. */
  get violations(): string[] {
    return this.#state.violations;
  }

  /** The violations, and the settings that are not as the operator left them. */
  problems(): string[] {
    const { balancing, tables } = this.#state;
    return [
      ...this.violations,
      ...balancing.leftChanged('tablet balancing'),
      ...tables.flatMap((table) =>
        table.tombstoneGc.leftChanged(`tombstone_gc of ${fullName(table)}`),
      ),
      ...this.nodes
        .filter(({ up }) => up)
        .flatMap(({ address, memory }) => [
          ...memory.taskTtl.leftChanged(`${address}: the task TTL`),
          ...memory.userTaskTtl.leftChanged(`${address}: the user task TTL`),
          ...[...memory.autoCompaction].flatMap(([table, setting]) =>
            setting.leftChanged(`${address}: auto compaction of ${fullName(table)}`),
          ),
        ]),
    ];
  }

  assertClean({ allow = [] }: { allow?: readonly RegExp[] } = {}): void {
    const found = this.problems().filter((problem) =>
      allow.every((pattern) => problem.search(pattern) < 0),
    );
    if (found.length > 0)
      throw new Error(['the simulated cluster was misused:', ...found].join('\n'));
  }
}
