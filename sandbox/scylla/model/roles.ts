const PERMISSIONS = ['CREATE', 'ALTER', 'DROP', 'SELECT', 'MODIFY', 'AUTHORIZE'];

/** Empty for all keyspaces. */
export type Resource = [] | [keyspace: string] | [keyspace: string, table: string];

export interface Role {
  name: string;
  password?: string;
  login: boolean;
  superuser: boolean;
  memberOf: Set<Role>;
  grants: { permission: string; resource: Resource }[];
}

export class Roles {
  readonly byName = new Map<string, Role>();
  readonly defaultSuperuser: Role;

  constructor({ username, password } = { username: 'cassandra', password: 'cassandra' }) {
    this.defaultSuperuser = this.add({ name: username, password, login: true, superuser: true });
  }

  add(attributes: Omit<Role, 'memberOf' | 'grants'>): Role {
    const role: Role = { ...attributes, memberOf: new Set(), grants: [] };
    this.byName.set(role.name, role);
    return role;
  }

  /** Withdraws what was granted on something that is dropped. */
  forget(dropped: Resource): void {
    for (const role of this.byName.values()) {
      role.grants = role.grants.filter(({ resource }) => !covers(dropped, resource));
    }
  }
}

export function withInherited(role: Role): Role[] {
  return [...new Set([role, ...[...role.memberOf].flatMap(withInherited)])];
}

export function isSuperuser(role: Role): boolean {
  return withInherited(role).some(({ superuser }) => superuser);
}

export function isAllowed(role: Role, wanted: string, target: Resource): boolean {
  return (
    isSuperuser(role) ||
    withInherited(role)
      .flatMap(({ grants }) => grants)
      .some(({ permission, resource }) => permission === wanted && covers(resource, target))
  );
}

export function covers(outer: Resource, inner: Resource): boolean {
  return outer.every((part, index) => part === inner[index]);
}

export function permissionsOn(resource: Resource): string[] {
  return PERMISSIONS.filter((permission) => permission !== 'CREATE' || resource.length < 2);
}

export function grant(role: Role, permissions: string[], resource: Resource): void {
  revoke(role, permissions, resource);
  role.grants.push(...permissions.map((permission) => ({ permission, resource })));
}

export function revoke(role: Role, permissions: string[], target: Resource): void {
  role.grants = role.grants.filter(
    ({ permission, resource }) =>
      !permissions.includes(permission) || resourceName(resource) !== resourceName(target),
  );
}

export function resourceName(resource: Resource): string {
  if (resource.length === 0) return '<all keyspaces>';
  return `<${resource.length === 1 ? 'keyspace' : 'table'} ${resource.join('.')}>`;
}
