import type { Role, RoleSet } from '../../common/backup-format/roles-file.ts';
import { groupBy } from '../../common/group-by.ts';
import { summarize } from '../../common/text/summarize.ts';
import type { RolesReport } from '../../openapi/manager-api/roles.ts';
import type { Destination } from './destination.ts';
import { compareRoles, withoutRights } from './differences.ts';
import { fitRole, type FittedRole, type Fitting } from './fit-role.ts';
import type { LiveRoles } from './live-roles.ts';
import { RoleGraph } from './role-graph.ts';
import { alterServiceLevel, createServiceLevel, insertCidrGroup } from './statements.ts';

export interface RolesPlan {
  /** Service levels and CIDR groups, which roles refer to. */
  before: string[];
  /** To create, or, where an earlier run has, to give their hash. They hold secrets. */
  roles: { role: Role; exists: boolean }[];
  /** Memberships, permissions and the like, in their order. */
  after: string[];
  report: RolesReport;
  /** Keyspaces and tables that new roles had grants on, and that the cluster lacks. */
  absent: string[];
  /** How new roles would be allowed more than they were. */
  lostLimits: string[];
  warnings: string[];
}

export interface RolesRequest extends Fitting {
  /** The roles that earlier runs of this task set out to create. */
  begun: ReadonlySet<string>;
  /** Without `--keyspace` and `--rename`, so that a permission which the backup lacks is a difference. */
  isWhole: boolean;
}

/** What is left to do. Only roles that the task creates are given anything. */
export function planRoles(saved: RoleSet, request: RolesRequest): RolesPlan {
  const { destination, begun } = request;
  const live = new RoleGraph(destination.live.roles);
  // Under an authorizer, whoever creates a role or a table is granted something on it.
  const wasChecked = saved.roles.some(({ grants }) => grants.length > 0);
  const fitted = saved.roles.map((role) => fitRole(role, request, wasChecked));
  const isOwn = ({ role }: FittedRole): boolean => {
    const actual = live.find(role.name);
    return !actual || (begun.has(role.name) && isAsCreated(role, actual, destination));
  };
  const own = fitted.filter(isOwn);
  const roles = own.map(({ role }) => role);
  const result = new RoleGraph([...destination.live.roles, ...roles]);
  const names = roles.map(({ name }) => name);

  const levels = planServiceLevels(saved, destination.live);
  const groups = planCidrGroups(saved, destination.live, roles);
  const savedGraph = new RoleGraph(saved.roles);
  const differences = fitted
    .filter((one) => !isOwn(one))
    .flatMap(({ role }) => {
      const actual = live.find(role.name) ?? role;
      // A superuser's permissions decide nothing, and it has some on all that it ever created.
      const isAboveGrants = live.isSuperuser(role.name) && savedGraph.isSuperuser(role.name);
      const grants = isAboveGrants ? actual.grants : role.grants;
      const { alter, give, take } = compareRoles(
        { ...role, grants: request.isWhole ? grants : [...grants, ...actual.grants] },
        actual,
      );
      return [...alter, ...take, ...give];
    });

  return {
    before: [...levels.create, ...groups.create],
    roles: roles.flatMap((role) => {
      const actual = live.find(role.name);
      return actual && actual.hash === role.hash ? [] : { role, exists: actual !== undefined };
    }),
    after: result.inGrantOrder(names, 'members').flatMap((name) => {
      const role = result.find(name);
      if (!role) return [];
      const wanted = { ...role, member_of: result.inGrantOrder(role.member_of, 'granted') };
      const actual = { ...(live.find(name) ?? withoutRights(role)), hash: role.hash };
      // A `CREATE ROLE` that was cut short may have left out the limits.
      const { alter, give } = compareRoles(wanted, actual);
      return [...alter, ...give];
    }),
    report: {
      created: names,
      superusers: names.filter((name) => result.isSuperuser(name)),
      without_password: own.filter(({ noPassword }) => noPassword).map(({ role }) => role.name),
      service_levels: levels.names,
      differences: [...differences, ...levels.differences, ...groups.differences],
      left_out: [...own.flatMap(({ leftOut }) => leftOut), ...levels.leftOut],
    },
    absent: [...new Set(own.flatMap(({ absent }) => absent))],
    lostLimits: byReason(own, ({ lostLimits }) => lostLimits).map(
      ([why, who]) => `${summarize(who)} cannot be limited as before: ${why}`,
    ),
    warnings: [
      ...byReason(own, ({ noPassword }) => (noPassword ? [noPassword] : [])).map(
        ([why, who]) =>
          `no password for ${who.join(', ')}: ${why}; set one with ALTER ROLE … WITH PASSWORD`,
      ),
      ...warnOfChecks(
        roles.filter(({ name, login }) => login && !result.isSuperuser(name)),
        destination,
        wasChecked,
      ),
      ...groups.warnings,
      ...destination.defaultSuperusers
        .filter((name) => live.find(name)?.login && live.isSuperuser(name) && !names.includes(name))
        .map(
          (name) =>
            `the default superuser ${name} is still there, with the password that this cluster gave it; change that, or drop the role`,
        ),
    ],
  };
}

/** Where the cluster's settings give these logins less, or more, than their record shows. */
function warnOfChecks(
  logins: readonly Role[],
  { checksPermissions, strayLogins }: Destination,
  wasChecked: boolean,
): string[] {
  const warnings: string[] = [];
  const who = (roles: readonly Role[]): string => summarize(roles.map(({ name }) => name));
  if (checksPermissions && !wasChecked && logins.length > 0)
    warnings.push(
      `the backup has no permissions, as from a cluster without an authorizer, but this cluster checks them; GRANT ${who(logins)} what they need`,
    );
  const limited = logins.filter(({ cidr_groups }) => cidr_groups);
  if (strayLogins === 'logged' && limited.length > 0)
    warnings.push(
      `${who(limited)} can log in from anywhere: the cluster only monitors CIDR groups (set cidr_authorizer_mode: ENFORCE)`,
    );
  return warnings;
}

/** Someone else may have made a role of that name after a run that ended before its `CREATE ROLE`. */
function isAsCreated(wanted: Role, actual: Role, { hashes }: Destination): boolean {
  const awaitsHash = hashes === 'update' && actual.hash === undefined;
  return (
    wanted.login === actual.login &&
    wanted.superuser === actual.superuser &&
    (wanted.hash === actual.hash || awaitsHash)
  );
}

function byReason(
  roles: readonly FittedRole[],
  reasonsOf: (role: FittedRole) => string[],
): [reason: string, roles: string[]][] {
  const pairs = roles.flatMap((one) => reasonsOf(one).map((why) => ({ why, who: one.role.name })));
  return Array.from(
    groupBy(pairs, ({ why }) => why),
    ([why, group]) => [why, group.map(({ who }) => who)],
  );
}

function planServiceLevels(
  saved: RoleSet,
  live: LiveRoles,
): Record<'names' | 'create' | 'differences' | 'leftOut', string[]> {
  const columns = live.columns.get('service_levels_v2') ?? live.columns.get('service_levels');
  const all = saved.service_levels;
  if (!columns)
    return { names: [], create: [], differences: [], leftOut: all.map(createServiceLevel) };
  const hasShares = columns.includes('shares');
  const levels = all.map((level) => (hasShares ? level : { ...level, shares: undefined }));
  const actual = new Map(live.service_levels.map((level) => [level.name, level]));
  const missing = levels.filter(({ name }) => !actual.has(name));
  return {
    names: missing.map(({ name }) => name),
    create: missing.map(createServiceLevel),
    differences: levels.flatMap((level) => {
      const present = actual.get(level.name);
      // Where a level has no shares of its own, the database gives it some.
      const wanted = alterServiceLevel({ ...level, shares: level.shares ?? present?.shares });
      return present && alterServiceLevel(present) !== wanted ? wanted : [];
    }),
    leftOut: all.filter(({ shares }) => shares !== undefined && !hasShares).map(alterServiceLevel),
  };
}

/** Only those that new roles name. */
function planCidrGroups(
  saved: RoleSet,
  live: LiveRoles,
  roles: readonly Role[],
): Record<'create' | 'differences' | 'warnings', string[]> {
  const named = new Set(roles.flatMap(({ cidr_groups = [] }) => cidr_groups));
  const groups = saved.cidr_groups.filter(({ name }) => named.has(name));
  const actual = new Map(live.cidr_groups.map((group) => [group.name, insertCidrGroup(group)]));
  const missing = groups.filter(({ name }) => !actual.has(name));
  return {
    create: missing.map(insertCidrGroup),
    differences: groups
      .filter(
        (group) => actual.has(group.name) && actual.get(group.name) !== insertCidrGroup(group),
      )
      .map(insertCidrGroup),
    warnings:
      missing.length === 0
        ? []
        : [
            `nodes learn of new CIDR groups (${summarize(missing.map(({ name }) => name))}) only by "nodetool reloadcidrgroupscache" on each`,
          ],
  };
}
