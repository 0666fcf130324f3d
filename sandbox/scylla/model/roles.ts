import { createHash, randomBytes } from 'node:crypto';

/** Empty for all keyspaces. */
export type Resource = [] | [keyspace: string] | [keyspace: string, table: string];

/** What a permission is held on. A function's path is its keyspace, its name and its argument types. */
export interface Securable {
  root: 'data' | 'roles' | 'functions';
  path: string[];
}

export const data = (path: Resource): Securable => ({ root: 'data', path });

export interface Role {
  name: string;
  hash?: string;
  login: boolean;
  superuser: boolean;
  memberOf: Set<Role>;
  grants: { permission: string; on: Securable }[];
  serviceLevel?: string;
}

export interface ServiceLevel {
  timeoutMs?: number;
  workload?: string;
  shares?: number;
}

export class Roles {
  readonly byName = new Map<string, Role>();
  readonly serviceLevels = new Map<string, ServiceLevel>();
  readonly defaultSuperuser: Role;

  constructor({ username, password } = { username: 'cassandra', password: 'cassandra' }) {
    const hash = hashOf(password);
    this.defaultSuperuser = this.add({ name: username, hash, login: true, superuser: true });
  }

  add(attributes: Omit<Role, 'memberOf' | 'grants'>): Role {
    const role: Role = { ...attributes, memberOf: new Set(), grants: [] };
    this.byName.set(role.name, role);
    return role;
  }

  /** Withdraws what was granted on something that is dropped. */
  forget(dropped: Securable): void {
    for (const role of this.byName.values()) {
      role.grants = role.grants.filter(({ on }) => !covers(dropped, on));
    }
  }
}

/** It has the form of crypt's SHA-512, but takes one round, so no real node would accept the password. */
export function hashOf(password: string, salt = randomBytes(8).toString('hex')): string {
  const digest = createHash('sha512').update(`${salt}${password}`).digest('base64');
  return `$6$${salt}$${digest.replaceAll('+', '.').replaceAll('=', '')}`;
}

export function hasPassword({ hash }: Role, password: string): boolean {
  return hash !== undefined && hash === hashOf(password, hash.split('$')[2]);
}

export function withInherited(role: Role): Role[] {
  return [...new Set([role, ...[...role.memberOf].flatMap(withInherited)])];
}

export function isSuperuser(role: Role): boolean {
  return withInherited(role).some(({ superuser }) => superuser);
}

export function isAllowed(role: Role, wanted: string, target: Securable): boolean {
  return (
    isSuperuser(role) ||
    withInherited(role)
      .flatMap(({ grants }) => grants)
      .some(({ permission, on }) => permission === wanted && covers(on, target))
  );
}

export function covers(outer: Securable, inner: Securable): boolean {
  if (outer.root !== inner.root) return false;
  if (isOneObject(outer) && outer.path.length !== inner.path.length) return false;
  return outer.path.every((part, index) => part === inner.path[index]);
}

function isOneObject({ root, path }: Securable): boolean {
  return path.length > (root === 'roles' ? 0 : 1);
}

export function permissionsOn(on: Securable): string[] {
  const own = {
    data: ['SELECT', 'MODIFY'],
    roles: isOneObject(on) ? [] : ['DESCRIBE'],
    functions: ['EXECUTE'],
  };
  return [...(isOneObject(on) ? [] : ['CREATE']), 'ALTER', 'DROP', ...own[on.root], 'AUTHORIZE'];
}

export function grant(role: Role, on: Securable, permissions = permissionsOn(on)): void {
  revoke(role, on, permissions);
  role.grants.push(...permissions.map((permission) => ({ permission, on })));
}

export function revoke(role: Role, target: Securable, permissions: string[]): void {
  role.grants = role.grants.filter(
    ({ permission, on }) =>
      !permissions.includes(permission) || resourceName(on) !== resourceName(target),
  );
}

export function resourceName({ root, path }: Securable): string {
  const [first, name, ...types] = path;
  if (first === undefined) return `<all ${root === 'data' ? 'keyspaces' : root}>`;
  if (root === 'roles') return `<role ${first}>`;
  if (root === 'data') return `<${name === undefined ? 'keyspace' : 'table'} ${path.join('.')}>`;
  return name === undefined
    ? `<all functions in ${first}>`
    : `<function ${first}.${name}(${types.join(', ')})>`;
}
