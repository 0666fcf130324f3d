import {
  covers,
  grant,
  isSuperuser,
  permissionsOn,
  resourceName,
  revoke,
  withInherited,
  type Resource,
  type Role,
} from '../model/roles.ts';
import type { Cursor } from './cursor.ts';
import { invalid, syntaxError, unauthorized } from './errors.ts';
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

const PERMISSION_WORDS = ['all', ...permissionsOn([]).map((name) => name.toLowerCase())];

export const roleStatements: Record<string, Parser> = {
  'create role'({ cursor, session }) {
    const [optional, name] = [cursor.accept('if not exists'), readRoleName(cursor)];
    const attributes = readAttributes(cursor);
    return superuserStatement(session, () => {
      const { roles } = session.state;
      if (!roles.byName.has(name))
        roles.add({ name, login: false, superuser: false, ...attributes });
      else if (!optional) throw invalid(`Role ${name} already exists.`);
    });
  },

  'alter role'({ cursor, session }) {
    const [name, attributes] = [readRoleName(cursor), readAttributes(cursor)];
    return superuserStatement(session, () => Object.assign(roleNamed(session, name), attributes));
  },

  'drop role'({ cursor, session }) {
    const [optional, name] = [cursor.accept('if exists'), readRoleName(cursor)];
    return superuserStatement(session, () => {
      const { byName } = session.state.roles;
      if (optional && !byName.has(name)) return;
      const role = roleNamed(session, name);
      byName.delete(name);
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
          .filter(({ resource }) => !target || covers(resource, target))
          .map(({ permission, resource }) => ({
            role: name,
            username: name,
            resource: resourceName(resource),
            permission,
          })),
      );
    });
  },
};

function listing(columns: string, rows: () => Row[]): Statement {
  return { run: () => ({ kind: 'rows', columns: fieldsOf(columns), rows: rows() }) };
}

/** Throws for an anonymous session. */
function actsAsSuperuser({ role, byOperator }: Session): boolean {
  if (byOperator) return true;
  if (role) return isSuperuser(role);
  throw unauthorized('You have to be logged in and not anonymous to perform this request');
}

function superuserStatement(session: Session, apply: () => unknown): Statement {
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

function roleNamed({ state }: Session, name: string): Role {
  const role = state.roles.byName.get(name);
  if (!role) throw invalid(`Role ${name} doesn't exist.`);
  return role;
}

function readRoleName(cursor: Cursor): string {
  return cursor.peek?.kind === 'string' ? cursor.take() : cursor.name();
}

function readAttributes(cursor: Cursor): Partial<Role> {
  const attributes: Partial<Role> = {};
  function read(): void {
    // A hash cannot be turned back, so its role cannot log in here.
    if (cursor.accept('hashed password =')) cursor.take('string');
    else if (cursor.accept('password =')) attributes.password = cursor.take('string');
    else if (cursor.accept('login =')) attributes.login = cursor.take('word') === 'true';
    else if (cursor.accept('superuser =')) attributes.superuser = cursor.take('word') === 'true';
    else throw cursor.unexpected();
  }
  if (cursor.accept('with')) cursor.list(read, 'and');
  return attributes;
}

function readPermission(cursor: Cursor): string {
  const word = PERMISSION_WORDS.find((each) => cursor.accept(each));
  if (word === undefined) throw cursor.unexpected();
  if (!cursor.accept('permissions')) cursor.accept('permission');
  return word.toUpperCase();
}

function readResource(parsing: Parsing): Resource {
  const { cursor, session } = parsing;
  if (cursor.accept('all keyspaces')) return [];
  if (cursor.accept('keyspace')) return [keyspaceNamed(session, cursor.name()).name];
  cursor.accept('table');
  return resourceOf(tableNamed(session, qualifiedName(parsing)));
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
      if (!actsAsSuperuser(session)) authorize(session, 'AUTHORIZE', resource);
      requireAuthorizer(session, direction === 'to' ? 'GRANT' : 'REVOKE');
      (direction === 'to' ? grant : revoke)(roleNamed(session, name), permissions, resource);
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
    if (!withInherited(granted).includes(member)) return member.memberOf.add(granted);
    throw invalid(`${grantedName} already includes role ${memberName}.`);
  });
}
