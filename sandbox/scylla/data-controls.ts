import { runScript } from './cql/parse.ts';
import type { Row as ResultRow } from './cql/statement.ts';
import { liveValues, mergeInto, rowOf, type Row } from './disk/rows.ts';
import { sstablesIn } from './disk/sstable.ts';
import type { Ring } from './model/ring.ts';
import type { Table } from './model/schema.ts';
import type { ScyllaNode } from './node.ts';
import { quoteName, quoteText } from './quoting.ts';
import { rangeAt, ringOf } from './ring/placement.ts';
import { describeSchema, type Description } from './schema/describe.ts';
import type { ClusterState } from './state.ts';
import { compact } from './storage/replicas.ts';
import { snapshotsOf, snapshotTable, tagsOf } from './storage/snapshots.ts';
import { flushTables } from './storage/stored-schema.ts';
import type { TextMap } from './table-shape.ts';
import { tokenOf } from './token.ts';

export interface TableOptions {
  /** Copies in every datacenter, or in each. The default is up to three. */
  replication?: number | Record<string, number>;
  /** Whether a new keyspace has tablets, or how many for each table. The default is vnodes. */
  tablets?: boolean | number;
}

/** What an operator can do to schema and data, at once and past the taps. Tables are `keyspace.table`. */
export class DataControls {
  // Private, so that a failed test does not print all that the cluster holds.
  readonly #state: ClusterState;

  constructor(state: ClusterState) {
    this.#state = state;
  }

  get nodes(): readonly ScyllaNode[] {
    return this.#state.nodes;
  }

  node(index: number): ScyllaNode {
    const node = this.nodes.at(index);
    if (!node) throw new Error(`the cluster has no node ${index}`);
    return node;
  }

  /** Runs statements as a superuser, and returns the rows of the last. */
  execute(script: string): ResultRow[] {
    const node = this.nodes.find(({ up }) => up) ?? this.node(0);
    return runScript({ state: this.#state, node, byOperator: true }, script);
  }

  /** A key-value table, with its keyspace if that is missing. */
  createTable(name: string, { replication, tablets = false }: TableOptions = {}): void {
    const { datacenters, tokenOwners, release } = this.#state;
    const [keyspace, table] = split(name).map(quoteName);
    const everywhere = (dc: string): number =>
      typeof replication === 'number'
        ? replication
        : Math.min(3, tokenOwners.filter((node) => node.dc === dc).length);
    const factors = (
      typeof replication === 'object'
        ? Object.entries(replication)
        : datacenters.map((dc) => [dc, everywhere(dc)] as const)
    ).map(([dc, copies]) => `${quoteText(dc)}: ${copies}`);
    const option = typeof tablets === 'number' ? `'initial': ${tablets}` : `'enabled': ${tablets}`;
    const flavour = tablets || release.has('6.0') ? `AND tablets = {${option}}` : '';
    this.execute(`
      CREATE KEYSPACE IF NOT EXISTS ${keyspace}
        WITH replication = {'class': 'NetworkTopologyStrategy', ${factors.join(', ')}} ${flavour};
      CREATE TABLE ${keyspace}.${table} (key text PRIMARY KEY, value text)`);
  }

  /** Writes to the replicas that are up, or to those among `on`. Null deletes. */
  write(
    name: string,
    values: Record<string, string | null>,
    { on, timestamp }: { on?: readonly ScyllaNode[]; timestamp?: number } = {},
  ): void {
    const [table, ring] = [this.table(name), this.ring(name)];
    const at = timestamp ?? this.#state.timestamp();
    const rows = Object.entries(values).map(([key, value]) => rowOf(key, value, at));
    for (const node of on ?? this.nodes.filter(({ up }) => up)) {
      node
        .store(table)
        .write(rows.filter(({ token }) => rangeAt(ring, token).replicas.includes(node)));
    }
  }

  /** The live rows of one node, or the newest that any node has. */
  rows(name: string, node?: ScyllaNode): Record<string, string> {
    return liveValues(this.storedRows(name, node));
  }

  /** The same, with write times and tombstones. */
  storedRows(name: string, node?: ScyllaNode): Row[] {
    const table = this.table(name);
    const held = this.#chosen(node).flatMap((each) => each.store(table).rows);
    return [...mergeInto(new Map(), held).values()];
  }

  ring(name: string): Ring {
    return ringOf(this.#state, this.table(name), this.node(0));
  }

  replicasOf(name: string, key: string): ScyllaNode[] {
    return rangeAt(this.ring(name), tokenOf(key)).replicas;
  }

  /** Throws unless every node holds exactly its share of these rows. */
  assertRows(name: string, values: Record<string, string>): void {
    const ring = this.ring(name);
    const placed = Object.entries(values).map((entry) => ({
      entry,
      replicas: rangeAt(ring, tokenOf(entry[0])).replicas,
    }));
    const faults = this.nodes.flatMap((node) => {
      const held = new Map(Object.entries(this.rows(name, node)));
      const share = new Map(
        placed.flatMap(({ entry, replicas }) => (replicas.includes(node) ? [entry] : [])),
      );
      const wrong = [...new Set([...share.keys(), ...held.keys()])].filter(
        (key) => held.get(key) !== share.get(key),
      );
      const [key] = wrong;
      if (key === undefined) return [];
      const example = `${key} is ${held.get(key) ?? 'absent'} and should be ${share.get(key) ?? 'absent'}`;
      return [`${node.address} has ${wrong.length} wrong rows: ${example}`];
    });
    if (faults.length > 0)
      throw new Error([`the replicas of ${name} differ`, ...faults].join('\n'));
  }

  /** Without arguments, every table on every node. */
  flush(name?: string, node?: ScyllaNode): void {
    const tables = name === undefined ? this.#state.tables : [this.table(name)];
    for (const each of this.#chosen(node)) flushTables(this.#state, each, tables);
  }

  compact(name: string, node?: ScyllaNode): void {
    for (const each of this.#chosen(node)) compact(this.table(name), each);
  }

  /** Adds an opaque SSTable with this `Data.db`, or the real ones in this directory. */
  placeSSTable(
    name: string,
    node: ScyllaNode,
    source: Buffer | string,
    { generation }: { generation?: string | number } = {},
  ): void {
    const store = node.store(this.table(name));
    if (typeof source !== 'string') return store.addData(source, generation?.toString());
    const sstables = sstablesIn(source);
    if (sstables.length === 0) throw new Error(`${source} holds no SSTable`);
    for (const sstable of sstables)
      store.adopt(sstable, generation?.toString() ?? sstable.generation);
  }

  /** The size that each node reports from now on; without it, the true one again. */
  fakeSize(name: string, bytes?: number): void {
    this.table(name).fakeSize = bytes;
  }

  tableDirectory(name: string, node: ScyllaNode): string {
    return node.store(this.table(name)).directory;
  }

  tableId(name: string): string {
    return this.table(name).id;
  }

  /** The tags on one node, or on any. */
  snapshots(node?: ScyllaNode): string[] {
    return tagsOf(this.#chosen(node).flatMap(snapshotsOf)).sort();
  }

  takeSnapshot(tag: string, name?: string, node?: ScyllaNode): void {
    this.flush(name, node);
    for (const table of name === undefined ? this.#state.tables : [this.table(name)]) {
      for (const each of this.#chosen(node)) snapshotTable(each, table, tag);
    }
  }

  describeSchema(): Description[] {
    return describeSchema(this.#state, { internals: true });
  }

  tombstoneGc(name: string): TextMap {
    return this.table(name).tombstoneGc.value;
  }

  protected table(name: string): Table {
    const table = this.#state.findTable(...split(name));
    if (!table) throw new Error(`the cluster has no table ${name}`);
    return table;
  }

  #chosen(node: ScyllaNode | undefined): readonly ScyllaNode[] {
    return node ? [node] : this.nodes;
  }
}

function split(name: string): [keyspace: string, table: string] {
  // Alternator's names may hold dots, and are the same in both parts.
  const [, keyspace = '', , table = ''] =
    /^(alternator_(.+))\.(\2(?:[!:].*)?)$/.exec(name) ?? /^([^.]*)(\.)(.*)$/.exec(name) ?? [];
  return [keyspace, table];
}
