import {
  grantShape,
  type Resource,
  type Role,
  type RoleSet,
  type ServiceLevel,
} from '../../common/backup-format/roles-file.ts';
import type { SchemaRow } from '../../common/backup-format/schema-file.ts';
import { quoteIdentifier } from '../../common/tables/table-name.ts';
import { Cursor } from '../schema/cql/cursor.ts';

export interface DescribedRoles extends RoleSet {
  /** The role that a new cluster starts with. */
  defaultSuperuser?: string;
  /** The type and name of each row that could not be read. Its text may hold a secret. */
  unreadable: string[];
}

interface Reading {
  roles: Map<string, Role>;
  levels: Map<string, ServiceLevel>;
  defaultSuperuser?: string;
}

/** Each reads a whole statement before it notes anything. */
const READERS: Readonly<Record<string, (cursor: Cursor, reading: Reading) => void>> = {
  role(cursor, reading) {
    cursor.expect('create', 'role');
    const isDefault = cursor.accept('if', 'not', 'exists');
    const name = cursor.identifier();
    cursor.expect('with');
    const hash = cursor.accept('hashed', 'password', '=') ? cursor.next().value : undefined;
    if (hash !== undefined) cursor.expect('and');
    cursor.expect('login', '=');
    const login = cursor.accept('true') || (cursor.expect('false'), false);
    cursor.expect('and', 'superuser', '=');
    const superuser = cursor.accept('true') || (cursor.expect('false'), false);
    cursor.expect(';');
    reading.roles.set(name, { name, login, superuser, hash, member_of: [], grants: [] });
    if (isDefault) reading.defaultSuperuser = name;
  },

  grant_role(cursor, reading) {
    cursor.expect('grant');
    const granted = cursor.identifier();
    readGrantee(cursor, reading).member_of.push(granted);
  },

  grant_permission(cursor, reading) {
    cursor.expect('grant');
    const permission = cursor.identifier().toUpperCase();
    cursor.expect('on');
    const grant = grantShape.parse({ permission, resource: readResource(cursor) });
    readGrantee(cursor, reading).grants.push(grant);
  },

  // The built-in level `driver` comes as a CREATE and an ALTER that say the same, or as a DROP.
  service_level(cursor, { levels }) {
    if (cursor.sees('drop') || cursor.sees('alter')) return;
    cursor.expect('create', 'service', 'level');
    cursor.accept('if', 'not', 'exists');
    const level: ServiceLevel = { name: cursor.identifier() };
    while (cursor.accept('with') || cursor.accept('and')) {
      if (cursor.accept('timeout', '=')) level.timeout_ms = readNumber(cursor, /^(\d{1,15})ms$/);
      else if (cursor.accept('shares', '=')) level.shares = readNumber(cursor, /^(\d{1,9})$/);
      else {
        cursor.expect('workload_type', '=');
        const { value } = cursor.next();
        if (value !== 'batch' && value !== 'interactive') throw cursor.unexpected('a workload');
        level.workload_type = value;
      }
    }
    cursor.expect(';');
    levels.set(level.name, level);
  },

  service_level_attachment(cursor, reading) {
    cursor.expect('attach', 'service', 'level');
    const level = cursor.identifier();
    readGrantee(cursor, reading).service_level = level;
  },
};

/** The roles among the rows of `DESCRIBE SCHEMA WITH INTERNALS`. Undefined if this database prints none. */
export function parseDescribedRoles(rows: readonly SchemaRow[] = []): DescribedRoles | undefined {
  if (!rows.some(({ type }) => type === 'role')) return undefined;
  const reading: Reading = { roles: new Map(), levels: new Map() };
  const unreadable: string[] = [];
  for (const { type, name, cql_stmt } of rows) {
    try {
      if (Object.hasOwn(READERS, type)) READERS[type]?.(new Cursor(cql_stmt), reading);
    } catch {
      unreadable.push(`${type} ${name}`);
    }
  }
  return {
    roles: [...reading.roles.values()],
    service_levels: [...reading.levels.values()],
    cidr_groups: [],
    defaultSuperuser: reading.defaultSuperuser,
    unreadable,
  };
}

function readGrantee(cursor: Cursor, { roles }: Reading): Role {
  cursor.expect('to');
  const role = roles.get(cursor.identifier());
  cursor.expect(';');
  if (!role) throw cursor.unexpected('a known role');
  return role;
}

function readNumber(cursor: Cursor, pattern: RegExp): number {
  const [, digits] = pattern.exec(cursor.next().value) ?? [];
  if (digits === undefined) throw cursor.unexpected('a number');
  return Number(digits);
}

function readResource(cursor: Cursor): Resource {
  if (cursor.accept('all', 'functions', 'in', 'keyspace'))
    return { kind: 'functions in', keyspace: cursor.identifier() };
  for (const things of ['keyspaces', 'functions', 'roles'] as const)
    if (cursor.accept('all', things)) return { kind: `all ${things}` };
  // `role` and `function` are not reserved, so a keyspace may have such a name.
  const introduces = (word: string): boolean => !cursor.sees(word, '.') && cursor.accept(word);
  if (introduces('keyspace')) return { kind: 'keyspace', keyspace: cursor.identifier() };
  if (introduces('role')) return { kind: 'role', name: cursor.identifier() };
  const isFunction = introduces('function');
  const { keyspace = '', name } = cursor.name();
  if (!isFunction) return { kind: 'table', keyspace, name };
  cursor.expect('(');
  return { kind: 'function', keyspace, name, arguments: cursor.list(')', () => readType(cursor)) };
}

function readType(cursor: Cursor): string {
  const { kind, value } = cursor.next();
  if (kind !== 'word') return quoteIdentifier(value);
  if (!cursor.accept('<')) return value;
  return `${value}<${cursor.list('>', () => readType(cursor)).join(', ')}>`;
}
