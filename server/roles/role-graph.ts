import type { Role } from '../../common/backup-format/roles-file.ts';

/** Roles, and what they inherit. */
export class RoleGraph {
  readonly #byName: Map<string, Role>;

  /** Of two roles with one name, the later counts. */
  constructor(roles: readonly Role[]) {
    this.#byName = new Map(roles.map((role) => [role.name, role]));
  }

  find(name: string): Role | undefined {
    return this.#byName.get(name);
  }

  isSuperuser(name: string): boolean {
    return [...this.#withInherited(name)].some((held) => this.find(held)?.superuser);
  }

  /**
   * A database refuses a membership that is inherited already. So a member gets its roles before
   * those get theirs, and is granted a role before another that includes it.
   */
  inGrantOrder(names: readonly string[], as: 'members' | 'granted'): string[] {
    const sign = as === 'members' ? -1 : 1;
    const sizes = new Map(names.map((name) => [name, sign * this.#withInherited(name).size]));
    return names.toSorted((a, b) => (sizes.get(a) ?? 0) - (sizes.get(b) ?? 0));
  }

  #withInherited(name: string): Set<string> {
    const found = new Set([name]);
    for (const held of found) for (const next of this.find(held)?.member_of ?? []) found.add(next);
    return found;
  }
}
