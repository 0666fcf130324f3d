import type {
  CidrGroup,
  Grant,
  Resource,
  Role,
  ServiceLevel,
} from '../../common/backup-format/roles-file.ts';
import { quoteIdentifier, quoteString, quoteTable } from '../../common/tables/table-name.ts';

// Every statement is built here, from fields. Only `createRole` and `setHash` can hold a hash.

export function createRole(role: Role): string {
  const options = [
    ...(role.hash === undefined ? [] : [`HASHED PASSWORD = ${quoteString(role.hash)}`]),
    `LOGIN = ${role.login}`,
    `SUPERUSER = ${role.superuser}`,
    ...(role.datacenters ? [datacenterAccess(role)] : []),
    ...(role.cidr_groups ? [cidrAccess(role)] : []),
  ];
  return `CREATE ROLE ${quoteString(role.name)} WITH ${options.join(' AND ')}`;
}

/** For a database whose `CREATE ROLE` takes no hash, and whose roles are not under Raft. */
export function setHash(role: string, hash: string): string {
  return `UPDATE system_auth.roles SET salted_hash = ${quoteString(hash)} WHERE role = ${quoteString(role)}`;
}

export function alterRole({ name }: Role, option: string): string {
  return `ALTER ROLE ${quoteString(name)} WITH ${option}`;
}

export function datacenterAccess({ datacenters }: Role): string {
  return `ACCESS TO ${datacenters ? `DATACENTERS ${setOf(datacenters)}` : 'ALL DATACENTERS'}`;
}

export function cidrAccess({ cidr_groups: groups }: Role): string {
  return `ACCESS FROM ${groups ? `CIDRS ${setOf(groups)}` : 'ALL CIDRS'}`;
}

/** A statement that gives a role something, and the one that takes it away. */
export interface Right {
  give: string;
  take: string;
}

export function membership(member: string, granted: string): Right {
  return rightTo(quoteString(granted), member);
}

export function permission(role: string, grant: Grant): Right {
  return rightTo(`${grant.permission} ON ${formatResource(grant.resource)}`, role);
}

export function attachment(role: string, level: string): Right {
  return {
    give: `ATTACH SERVICE LEVEL ${quoteString(level)} TO ${quoteString(role)}`,
    take: `DETACH SERVICE LEVEL FROM ${quoteString(role)}`,
  };
}

export function identity(role: string, name: string): Right {
  return {
    give: `ADD IDENTITY ${quoteString(name)} TO ROLE ${quoteString(role)}`,
    take: `DROP IDENTITY ${quoteString(name)}`,
  };
}

export function createServiceLevel({ name, ...level }: ServiceLevel): string {
  const options = [
    ...(level.timeout_ms === undefined ? [] : [`timeout = ${level.timeout_ms}ms`]),
    ...(level.workload_type ? [`workload_type = ${quoteString(level.workload_type)}`] : []),
    ...(level.shares === undefined ? [] : [`shares = ${level.shares}`]),
  ];
  return `CREATE SERVICE LEVEL ${quoteString(name)}${options.length > 0 ? ` WITH ${options.join(' AND ')}` : ''}`;
}

export function alterServiceLevel({
  name,
  timeout_ms,
  workload_type,
  shares,
}: ServiceLevel): string {
  const options = [
    `timeout = ${timeout_ms === undefined ? 'null' : `${timeout_ms}ms`}`,
    `workload_type = ${quoteString(workload_type ?? 'unspecified')}`,
    ...(shares === undefined ? [] : [`shares = ${shares}`]),
  ];
  return `ALTER SERVICE LEVEL ${quoteString(name)} WITH ${options.join(' AND ')}`;
}

/** CQL has no statement for it; `nodetool updatecidrgroup` writes the same row. */
export function insertCidrGroup({ name, ranges }: CidrGroup): string {
  const tuples = ranges.map(({ address, bits }) => `(${quoteString(address)}, ${bits})`);
  return `INSERT INTO system_auth.cidr_groups (cidr_group, cidrs) VALUES (${quoteString(name)}, {${tuples.sort().join(', ')}})`;
}

function rightTo(what: string, role: string): Right {
  return {
    give: `GRANT ${what} TO ${quoteString(role)}`,
    take: `REVOKE ${what} FROM ${quoteString(role)}`,
  };
}

function setOf(names: readonly string[]): string {
  return `{${names.map(quoteString).sort().join(', ')}}`;
}

function formatResource(resource: Resource): string {
  switch (resource.kind) {
    case 'keyspace':
      return `KEYSPACE ${quoteIdentifier(resource.keyspace)}`;
    case 'tables in':
    case 'functions in':
      return `ALL ${resource.kind.toUpperCase()} KEYSPACE ${quoteIdentifier(resource.keyspace)}`;
    case 'table':
      return `TABLE ${quoteTable({ ...resource, table: resource.name })}`;
    case 'function':
      return `FUNCTION ${quoteTable({ ...resource, table: resource.name })}(${resource.arguments.join(', ')})`;
    case 'role':
    case 'mbean':
      return `${resource.kind.toUpperCase()} ${quoteString(resource.name)}`;
    default:
      return resource.kind.toUpperCase();
  }
}
