import type { Role } from '../../common/backup-format/roles-file.ts';
import {
  alterRole,
  attachment,
  cidrAccess,
  datacenterAccess,
  identity,
  membership,
  permission,
  type Right,
} from './statements.ts';

/** Statements that make a role as it is wanted. None holds a hash. */
export interface Differences {
  alter: string[];
  give: string[];
  take: string[];
}

const OPTIONS: ((role: Role) => string)[] = [
  ({ login }) => `LOGIN = ${login}`,
  ({ superuser }) => `SUPERUSER = ${superuser}`,
  datacenterAccess,
  cidrAccess,
];

export function compareRoles(wanted: Role, actual: Role): Differences {
  const options = OPTIONS.filter((optionOf) => optionOf(wanted) !== optionOf(actual)).map(
    (optionOf) => optionOf(wanted),
  );
  if (wanted.hash !== undefined && wanted.hash !== actual.hash)
    options.push('PASSWORD = <its old password>');
  const [wantedRights, actualRights] = [rightsOf(wanted), rightsOf(actual)];
  const takes = new Set(wantedRights.values());
  return {
    alter: options.map((option) => alterRole(wanted, option)),
    give: [...wantedRights.keys()].filter((give) => !actualRights.has(give)),
    take: [...actualRights.values()].filter((take) => !takes.has(take)),
  };
}

/** The role as `CREATE ROLE` leaves it. */
export function withoutRights(role: Role): Role {
  return { ...role, member_of: [], grants: [], service_level: undefined, identities: undefined };
}

function rightsOf({ name, ...role }: Role): Map<Right['give'], Right['take']> {
  const rights = [
    ...role.member_of.map((granted) => membership(name, granted)),
    ...role.grants.map((grant) => permission(name, grant)),
    ...(role.service_level === undefined ? [] : [attachment(name, role.service_level)]),
    ...(role.identities ?? []).map((one) => identity(name, one)),
  ];
  return new Map(rights.map(({ give, take }) => [give, take]));
}
