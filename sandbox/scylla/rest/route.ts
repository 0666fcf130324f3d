import type { Keyspace, Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { NO_QUORUM, type ClusterState } from '../state.ts';

export interface Route {
  /** The method and the path, as in ScyllaDB's API descriptions. */
  route: string;
  /** The first release that has it. */
  since?: string;
  required?: string[];
  optional?: string[];
  /** Optional parameters that came later than the route, and when. */
  later?: Record<string, string>;
  /** Whether an unknown parameter is refused rather than ignored, from 6.0. */
  strict?: boolean;
  /** Returns the reply, or nothing for an empty one. */
  handle: (call: Call) => unknown;
}

export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const badRequest = (message: string): HttpError => new HttpError(400, message);

export const runtimeError = (message: string): HttpError =>
  new HttpError(500, `std::runtime_error (${message})`);

/** One request, with the parameters that the node's release knows. */
export class Call {
  constructor(
    readonly state: ClusterState,
    readonly node: ScyllaNode,
    readonly route: Route,
    /** Of the path and the query. Empty ones are left out. */
    readonly parameters: Record<string, string>,
    readonly body: string,
  ) {}

  text(name: string): string {
    return this.parameters[name] ?? '';
  }

  list(name: string): string[] {
    return this.parameters[name]?.split(',') ?? [];
  }

  flag(name: string): boolean {
    const value = this.parameters[name] ?? 'false';
    if (value !== 'true' && value !== 'false') {
      this.violation(`has ${name}=${value}; only true and false mean the same on every route`);
    }
    return /^(true|1|yes)$/i.test(value);
  }

  integer(name: string): number | undefined {
    const value = this.parameters[name];
    if (value === undefined) return undefined;
    if (!/^-?\d+$/.test(value)) throw badRequest(`${name}: ${value} is not an integer`);
    return Number(value);
  }

  keyspace(name = this.text('keyspace')): Keyspace {
    const keyspace = this.state.keyspaces.get(name);
    if (!keyspace) throw badRequest(`Can't find a keyspace ${name}`);
    return keyspace;
  }

  table(keyspace: Keyspace, name: string, statusIfUnknown = 400): Table {
    const table = keyspace.tables.get(name);
    if (table) return table;
    const message = `Can't find a column family ${name} in keyspace ${keyspace.name}`;
    throw new HttpError(statusIfUnknown, message);
  }

  /** The tables that a parameter lists, or all of the keyspace's. */
  tables(keyspace: Keyspace, parameter: string, statusIfUnknown = 400): Table[] {
    const names = this.list(parameter);
    if (names.length === 0) return [...keyspace.tables.values()];
    return names.map((name) => this.table(keyspace, name, statusIfUnknown));
  }

  shuffled<Item>(items: Iterable<Item>): Item[] {
    return this.state.random.shuffled(items);
  }

  requireQuorum(): void {
    if (this.state.lacksQuorum) throw runtimeError(NO_QUORUM);
  }

  violation(what: string): void {
    this.state.violation(this.node, `${this.route.route} ${what}`);
  }
}
