import {
  covers,
  data,
  grant,
  hashOf,
  isAllowed,
  isSuperuser,
  permissionsOn,
  resourceName,
  revoke,
  withInherited,
  type Role,
  type Securable,
} from '../model/roles.ts';
import { readType } from './column-definitions.ts';
import type { Cursor } from './cursor.ts';
import { invalid, serverError, syntaxError, unauthorized } from './errors.ts';
import {
  authorize,
  fieldsOf,
  keyspaceNamed,
  qualifiedName,
  resourceOf,
  tableNamed,
  VOID,
  type Parser,
  type Parsing,
  type Row,
  type Session,
  type Statement,
} from './statement.ts';

const PERMISSION_WORDS = 'all create alter drop select modify authorize describe execute'.split(
  ' ',
);

export const roleStatements: Record<string, Parser> = {
  'create role'(parsing) {
    const { cursor, session } = parsing;
    const [optional, name] = [cursor.accept('if not exists'), readRoleName(cursor)];
    const { attributes } = readAttributes(parsing);
    return superuserStatement(session, () => {
      const { roles, settings } = session.state;
      if (roles.byName.has(name)) {
        if (optional) return;
        throw invalid(`Role ${name} already exists.`);
      }
      roles.add({ name, login: false, superuser: false, ...attributes });
      if (session.role && settings.authorizer) grant(session.role, { root: 'roles', path: [name] });
    });
  },

  'alter role'(parsing) {
    const { cursor, session } = parsing;
    const [name, { attributes, isHashed }] = [readRoleName(cursor), readAttributes(parsing)];
    return superuserStatement(session, () => {
      // The grammar has it, but the authenticator expects a plain password.
      if (isHashed) throw serverError('std::get: wrong index for variant');
      Object.assign(roleNamed(session, name), attributes);
    });
  },

  'drop role'({ cursor, session }) {
    const [optional, name] = [cursor.accept('if exists'), readRoleName(cursor)];
    return superuserStatement(session, () => {
      const { byName } = session.state.roles;
      if (optional && !byName.has(name)) return;
      const role = roleNamed(session, name);
      byName.delete(name);
      session.state.roles.forget({ root: 'roles', path: [name] });
      for (const other of byName.values()) other.memberOf.delete(role);
    });
  },

  grant: (parsing) => changeGrants(parsing, 'to'),
  revoke: (parsing) => changeGrants(parsing, 'from'),

  'list roles'({ cursor, session }) {
    const subjects = readSubjects(cursor, session);
    return listing('role text, super boolean, login boolean, options map<text,text>', () =>
      subjects().map(({ name, superuser, login }) => ({
        role: name,
        super: superuser,
        login,
        options: {},
      })),
    );
  },

  list(parsing) {
    const { cursor, session } = parsing;
    const wanted = readPermission(cursor);
    const target = cursor.accept('on') ? readResource(parsing) : undefined;
    const everybody = !cursor.sees('of');
    const subjects = readSubjects(cursor, session);
    return listing('role text, username text, resource text, permission text', () => {
      const roles = subjects();
      requireAuthorizer(session, 'LIST PERMISSIONS');
      if (everybody && !actsAsSuperuser(session)) {
        throw unauthorized("You are not authorized to view everyone's permissions");
      }
      return roles.flatMap(({ name, grants }) =>
        grants
          .filter(({ permission }) => wanted === 'ALL' || permission === wanted)
          .filter(({ on }) => !target || covers(on, target))
          .map(({ permission, on }) => ({
            role: name,
            username: name,
            resource: resourceName(on),
            permission,
          })),
      );
    });
  },
};

/** Before Raft, roles are rows of an ordinary table. Only this one change of it is simulated. */
export function updateHash(parsing: Parsing): Statement {
  const { cursor, session } = parsing;
  const table = tableNamed(session, { keyspace: 'system_auth', name: 'roles' });
  cursor.expect('set salted_hash =');
  const hash = cursor.take('string');
  cursor.expect('where role =');
  const name = cursor.take('string');
  return {
    run() {
      authorize(session, 'MODIFY', resourceOf(table));
      const { roles } = session.state;
      (roles.byName.get(name) ?? roles.add({ name, login: false, superuser: false })).hash = hash;
      return VOID;
    },
  };
}

function listing(columns: string, rows: () => Row[]): Statement {
  return { run: () => ({ kind: 'rows', columns: fieldsOf(columns), rows: rows() }) };
}

/** Throws for an anonymous session. */
function actsAsSuperuser({ role, byOperator }: Session): boolean {
  if (byOperator) return true;
  if (role) return isSuperuser(role);
  throw unauthorized('You have to be logged in and not anonymous to perform this request');
}

export function superuserStatement(session: Session, apply: () => unknown): Statement {
  return {
    run() {
      if (!actsAsSuperuser(session)) throw unauthorized('Only superusers can manage roles here');
      apply();
      return VOID;
    },
  };
}

function requireAuthorizer({ state }: Session, operation: string): void {
  if (state.settings.authorizer) return;
  throw invalid(`${operation} operation is not supported by AllowAllAuthorizer`);
}

export function roleNamed({ state }: Session, name: string): Role {
  const role = state.roles.byName.get(name);
  if (!role) throw invalid(`Role ${name} doesn't exist.`);
  return role;
}

export function readRoleName(cursor: Cursor): string {
  return cursor.peek?.kind === 'string' ? cursor.take() : cursor.name();
}

function readAttributes({ cursor, session }: Parsing): {
  attributes: Partial<Role>;
  isHashed: boolean;
} {
  const attributes: Partial<Role> = {};
  let isHashed = false;
  function read(): void {
    if (session.state.release.has('2025.1') && cursor.accept('hashed password =')) {
      attributes.hash = cursor.take('string');
      isHashed = true;
    } else if (cursor.accept('password =')) attributes.hash = hashOf(cursor.take('string'));
    else if (cursor.accept('login =')) attributes.login = cursor.take('word') === 'true';
    else if (cursor.accept('superuser =')) attributes.superuser = cursor.take('word') === 'true';
    else throw cursor.unexpected();
  }
  if (cursor.accept('with')) cursor.list(read, 'and');
  return { attributes, isHashed };
}

function readPermission(cursor: Cursor): string {
  const word = PERMISSION_WORDS.find((each) => cursor.accept(each));
  if (word === undefined) throw cursor.unexpected();
  if (!cursor.accept('permissions')) cursor.accept('permission');
  return word.toUpperCase();
}

function readResource(parsing: Parsing): Securable {
  const { cursor, session } = parsing;
  const keyspace = (): string => keyspaceNamed(session, cursor.name()).name;
  const introduces = (word: string): boolean => !cursor.sees(`${word} .`) && cursor.accept(word);
  if (cursor.accept('all keyspaces')) return data([]);
  if (cursor.accept('keyspace')) return data([keyspace()]);
  if (cursor.accept('all roles')) return { root: 'roles', path: [] };
  if (introduces('role'))
    return { root: 'roles', path: [roleNamed(session, readRoleName(cursor)).name] };
  if (cursor.accept('all functions'))
    return { root: 'functions', path: cursor.accept('in keyspace') ? [keyspace()] : [] };
  if (introduces('function')) return readFunction(parsing);
  cursor.accept('table');
  return data(resourceOf(tableNamed(session, qualifiedName(parsing))));
}

function readFunction(parsing: Parsing): Securable {
  const { cursor, session } = parsing;
  const { keyspace, name } = qualifiedName(parsing);
  const types = cursor.enclosed('()', () => readType(cursor));
  const on: Securable = { root: 'functions', path: [keyspace, name, ...types] };
  const exists = keyspaceNamed(session, keyspace).routines.some(
    (routine) => routine.name === name && routine.argumentTypes.join() === types.join(),
  );
  if (!exists) throw invalid(`${resourceName(on)} doesn't exist.`);
  return on;
}

/** `[OF role] [NORECURSIVE]`. Others than superusers may ask only about their own roles. */
function readSubjects(cursor: Cursor, session: Session): () => Role[] {
  const name = cursor.accept('of') ? readRoleName(cursor) : undefined;
  const recursive = !cursor.accept('norecursive');
  return () => {
    const seesAll = actsAsSuperuser(session);
    const own = session.role ? withInherited(session.role) : [];
    if (name === undefined) return seesAll ? [...session.state.roles.byName.values()] : own;
    const role = roleNamed(session, name);
    if (!seesAll && !own.includes(role))
      throw unauthorized(`You are not authorized to view ${name}`);
    return recursive ? withInherited(role) : [role];
  };
}

function changeGrants(parsing: Parsing, direction: 'to' | 'from'): Statement {
  const { cursor, session } = parsing;
  if (!PERMISSION_WORDS.some((word) => cursor.sees(word)))
    return changeMembership(parsing, direction);
  const permission = readPermission(cursor);
  cursor.expect('on');
  const resource = readResource(parsing);
  cursor.expect(direction);
  const name = readRoleName(cursor);
  const permissions = permissionsOn(resource).filter((each) => [each, 'ALL'].includes(permission));
  if (permissions.length === 0) {
    throw syntaxError(`Resource ${resourceName(resource)} does not support ${permission}`);
  }
  return {
    run() {
      const { role, state } = session;
      const lacking = ['AUTHORIZE', ...permissions].find(
        (needed) => role && state.settings.authorizer && !isAllowed(role, needed, resource),
      );
      if (!actsAsSuperuser(session) && lacking) {
        throw unauthorized(
          `User ${role?.name} has no ${lacking} permission on ${resourceName(resource)} or any of its parents`,
        );
      }
      requireAuthorizer(session, direction === 'to' ? 'GRANT' : 'REVOKE');
      (direction === 'to' ? grant : revoke)(roleNamed(session, name), resource, permissions);
      return VOID;
    },
  };
}

function changeMembership({ cursor, session }: Parsing, direction: 'to' | 'from'): Statement {
  const grantedName = readRoleName(cursor);
  cursor.expect(direction);
  const memberName = readRoleName(cursor);
  return superuserStatement(session, () => {
    const [granted, member] = [roleNamed(session, grantedName), roleNamed(session, memberName)];
    if (direction === 'from') return member.memberOf.delete(granted);
    if (withInherited(member).includes(granted))
      throw invalid(`${memberName} already includes role ${grantedName}.`);
    if (!withInherited(granted).includes(member)) return member.memberOf.add(granted);
    throw invalid(`${grantedName} already includes role ${memberName}.`);
  });
}
