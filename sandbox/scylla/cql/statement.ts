import { data, isAllowed, resourceName, type Resource, type Role } from '../model/roles.ts';
import type { Keyspace, SchemaChange, Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { announce } from '../schema/catalog.ts';
import { NO_QUORUM, type ClusterState } from '../state.ts';
import type { Field } from '../table-shape.ts';
import type { Cursor } from './cursor.ts';
import { invalid, serverError, unauthorized } from './errors.ts';
import type { Value } from './values.ts';

export interface Session {
  state: ClusterState;
  /** The coordinator. */
  node: ScyllaNode;
  keyspace?: string;
  /** Undefined without a login. */
  role?: Role;
  /** Whether the statement comes from a test's controls rather than over the wire. */
  byOperator?: boolean;
}

export interface Execution {
  values: (Buffer | null)[];
  consistency: number;
  /** The client's, in microseconds. */
  timestamp?: number;
}

export type Row = Record<string, Value | undefined>;

export interface QualifiedName {
  keyspace: string;
  name: string;
}

export type Result =
  | { kind: 'void' }
  | { kind: 'rows'; columns: Field[]; rows: Row[]; onePage?: boolean }
  | { kind: 'keyspace'; name: string }
  | ({ kind: 'schema' } & SchemaChange);

export const VOID: Result = { kind: 'void' };

/** Parsing changes nothing; `run` does. */
export interface Statement {
  /** The table that it reads or writes. */
  table?: QualifiedName;
  /** Of its result, where a client is told them on preparing it. */
  columns?: Field[];
  batchable?: boolean;
  run: (execution: Execution) => Result;
}

export interface Parsing {
  cursor: Cursor;
  session: Session;
  /** The bind markers met so far. */
  variables: Field[];
}

/** Reads what follows a statement's first words. */
export type Parser = (parsing: Parsing) => Statement;

/** Columns from a list such as `name text, size int`. */
export function fieldsOf(list: string): Field[] {
  return list.split(', ').map((field) => {
    const [name = '', type = ''] = field.split(' ');
    return { name, type };
  });
}

export function qualifiedName({ cursor, session }: Parsing): QualifiedName {
  const first = cursor.name();
  if (cursor.accept('.')) return { keyspace: first, name: cursor.name() };
  if (session.keyspace !== undefined) return { keyspace: session.keyspace, name: first };
  throw invalid(
    'No keyspace has been specified. USE a keyspace, or explicitly specify keyspace.tablename',
  );
}

export function keyspaceNamed({ state }: Session, name: string): Keyspace {
  const keyspace = state.keyspaces.get(name);
  if (!keyspace) throw invalid(`Keyspace ${name} does not exist`);
  return keyspace;
}

export function tableNamed(session: Session, { keyspace, name }: QualifiedName): Table {
  const table = keyspaceNamed(session, keyspace).tables.get(name);
  if (!table) throw invalid(`unconfigured table ${name}`);
  return table;
}

export function resourceOf({ keyspace, name }: Table): Resource {
  return [keyspace.name, name];
}

export function authorize({ state, role }: Session, permission: string, resource: Resource): void {
  const changesSchema = /^(CREATE|ALTER|DROP)$/.test(permission);
  if (changesSchema && /^system(_schema)?$/.test(resource[0] ?? '')) {
    throw unauthorized(`${resource[0]} keyspace is not user-modifiable.`);
  }
  if (!role || !state.settings.authorizer || isAllowed(role, permission, data(resource))) return;
  throw unauthorized(
    `User ${role.name} has no ${permission} permission on ${resourceName(data(resource))} or any of its parents`,
  );
}

/** `apply` returns nothing if there was nothing to do. */
export function schemaStatement(
  { state }: Session,
  apply: () => SchemaChange | undefined,
): Statement {
  return {
    run() {
      if (state.lacksQuorum) throw serverError(NO_QUORUM);
      const change = apply();
      if (!change) return VOID;
      announce(state, change);
      return { kind: 'schema', ...change };
    },
  };
}

export function tableChange(change: SchemaChange['change'], table: Table): SchemaChange {
  return { change, target: 'TABLE', keyspace: table.keyspace.name, name: table.name };
}

export function checkName(what: string, name: string): void {
  if (/^\w{1,192}$/.test(name)) return;
  throw invalid(`"${name}" is not a valid ${what} name (must be alphanumeric characters only)`);
}
