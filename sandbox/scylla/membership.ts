import { reserveAddresses, type Addresses } from '../loopback.ts';
import type { Certificates } from './certificates.ts';
import { runScript } from './cql/parse.ts';
import { openPorts } from './listeners.ts';
import { ScyllaNode, type NodeAddresses } from './node.ts';
import type { NodeOptions } from './options.ts';
import { Random } from './random.ts';
import { refillTablets } from './ring/tablets.ts';
import { addSystemKeyspaces } from './schema/system-keyspaces.ts';
import type { ClusterEvent, ClusterState } from './state.ts';
import { moveData } from './storage/replicas.ts';
import { requireOwnSnapshots } from './storage/snapshots.ts';
import { copyStoredSchema, loadedStatements } from './storage/stored-schema.ts';

/** Makes, starts, stops and removes nodes. */
export class Membership {
  readonly #state: ClusterState;
  readonly #certificates: Certificates | undefined;
  readonly #tokens: Random;
  readonly #closers = new Map<ScyllaNode, () => Promise<void>>();
  readonly #reservations: Addresses[] = [];
  readonly #freeAddresses: string[];
  #made = 0;

  constructor(state: ClusterState, certificates: Certificates | undefined) {
    this.#state = state;
    this.#certificates = certificates;
    this.#tokens = new Random(state.settings.seed);
    this.#freeAddresses = [...(state.settings.addresses ?? [])];
  }

  async found(): Promise<void> {
    const state = this.#state;
    const { datacenters, nodes: overrides, separateCqlAddresses } = state.settings;
    const dcs = Object.entries(datacenters).flatMap(([dc, count]) => Array<string>(count).fill(dc));
    await this.#reserve(dcs.length * (separateCqlAddresses ? 2 : 1));
    for (const [index, dc] of dcs.entries()) {
      state.nodes = [...state.nodes, await this.#make({ dc, ...overrides?.[index] })];
    }
    addSystemKeyspaces(state);
    for (const node of state.nodes) await this.start(node);
  }

  async start(node: ScyllaNode): Promise<void> {
    if (node.up) return;
    const state = this.#state;
    const isRestart = node.generation > 0;
    if (isRestart) requireOwnSnapshots(node, state.settings.uid);
    node.boot();
    // Without Raft, a node takes up what was loaded into `system_schema` when it starts.
    for (const statement of isRestart && !state.usesRaft ? loadedStatements(state, node) : []) {
      runScript({ state, node, byOperator: true }, statement);
    }
    this.#closers.set(node, await openPorts(state, node, this.#certificates));
    node.up = true;
    this.#tell({ type: 'STATUS_CHANGE', change: 'UP', address: node.cqlAddress });
  }

  async stop(node: ScyllaNode): Promise<void> {
    if (!node.up) return;
    node.up = false;
    node.lastSchemaVersion = this.#state.schemaVersion;
    node.memory.shutdown.abort(new Error('the node is shutting down'));
    await this.#closers.get(node)?.();
    this.#tell({ type: 'STATUS_CHANGE', change: 'DOWN', address: node.cqlAddress });
  }

  /** The new node streams its share before it serves. With `replaced`, it takes that one's place. */
  async add(options: NodeOptions, replaced?: ScyllaNode): Promise<ScyllaNode> {
    const state = this.#state;
    const [first] = state.nodes;
    const node = await this.#make({ dc: first?.dc, ...options });
    if (first) copyStoredSchema(state, first, node);
    for (const table of state.tables) node.store(table);
    moveData(state, () => {
      state.nodes = replaced
        ? state.nodes.map((each) => (each === replaced ? node : each))
        : [...state.nodes, node];
      refillTablets(state, node);
    });
    await this.start(node);
    if (replaced) this.#tellRemoved(replaced.cqlAddress);
    this.#tell({ type: 'TOPOLOGY_CHANGE', change: 'NEW_NODE', address: node.cqlAddress });
    return node;
  }

  /** A node that is up hands its data over; for one that is down, the other replicas do. */
  async remove(node: ScyllaNode): Promise<void> {
    const state = this.#state;
    moveData(state, () => {
      state.nodes = state.nodes.filter((each) => each !== node);
      refillTablets(state);
    });
    await this.stop(node);
    this.#tellRemoved(node.cqlAddress);
  }

  async changeAddress(node: ScyllaNode, address?: string): Promise<void> {
    const old = node.cqlAddress;
    await this.stop(node);
    Object.assign(node, await this.#addresses(address));
    await this.start(node);
    this.#tellRemoved(old);
    this.#tell({ type: 'TOPOLOGY_CHANGE', change: 'NEW_NODE', address: node.cqlAddress });
  }

  async dissolve(): Promise<void> {
    this.#state.shutdown.abort(new Error('the cluster is shutting down'));
    await Promise.all(this.#state.nodes.map((node) => this.stop(node)));
    for (const reservation of this.#reservations.splice(0)) reservation.release();
  }

  async #make({ dc = 'dc1', tokens, address, ...options }: NodeOptions): Promise<ScyllaNode> {
    const { settings } = this.#state;
    tokens ??= Array.from({ length: settings.tokensPerNode }, () => this.#tokens.int64());
    const addresses = await this.#addresses(address);
    return new ScyllaNode(
      `node${++this.#made}`,
      { ...options, ...addresses, dc, tokens },
      settings,
    );
  }

  async #addresses(given: string | undefined): Promise<NodeAddresses> {
    const take = async (): Promise<string> => {
      await this.#reserve(1);
      return this.#freeAddresses.shift() as string;
    };
    const address = given ?? (await take());
    return {
      address,
      cqlAddress: this.#state.settings.separateCqlAddresses ? await take() : address,
    };
  }

  async #reserve(count: number): Promise<void> {
    if (this.#freeAddresses.length >= count) return;
    const reservation = await reserveAddresses(count - this.#freeAddresses.length);
    this.#reservations.push(reservation);
    this.#freeAddresses.push(...reservation.addresses);
  }

  #tellRemoved(address: string): void {
    if (this.#state.nodes.some(({ cqlAddress }) => cqlAddress === address)) return;
    this.#tell({ type: 'TOPOLOGY_CHANGE', change: 'REMOVED_NODE', address });
  }

  #tell(event: ClusterEvent): void {
    this.#state.events.emit('event', event);
  }
}
