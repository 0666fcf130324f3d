import type { Resource, Role } from '../../common/backup-format/roles-file.ts';
import type { DcMapping } from '../schema/replication.ts';
import type { Destination } from './destination.ts';
import type { GrantScope } from './grant-scope.ts';
import { alterRole, attachment, datacenterAccess, identity, permission } from './statements.ts';

export interface Fitting {
  destination: Destination;
  scope: GrantScope;
  datacenters: readonly string[];
  dcMapping: DcMapping;
  /** Whether the cluster has the keyspace, table or function, or is about to. */
  exists: (resource: Resource) => boolean;
  /** The same of the backup. A database may keep a grant on something that was dropped. */
  existed: (resource: Resource) => boolean;
}

export interface FittedRole {
  role: Role;
  /** Statements for what it had, and cannot have here. */
  leftOut: string[];
  /** The backup's keyspaces and tables that it has grants on, and the cluster lacks. */
  absent: string[];
  /** Limits that this cluster would not hold it to. */
  lostLimits: string[];
  /** Why it lacks a password, if it needs one. */
  noPassword?: string;
}

const BCRYPT = /^\$2a?\$/;

/** A saved role as this cluster can have it. One whose limits on logging in would be lost may not log in. */
export function fitRole(saved: Role, fitting: Fitting, wasChecked: boolean): FittedRole {
  const { destination, scope, exists, existed } = fitting;
  const { columns } = destination.live;
  const { name } = saved;

  const scoped = saved.grants.flatMap((grant) => scope.apply(grant));
  const grants = scoped.filter(({ resource }) => destination.checksPermissions && exists(resource));
  const kept = new Set(grants);
  const leftOut = [
    ...saved.grants.filter((grant) => scope.narrows(grant)),
    ...scoped.filter((grant) => !kept.has(grant)),
  ].map((grant) => permission(name, grant));

  const hasLevels = columns.has('role_attributes');
  if (saved.service_level && !hasLevels) leftOut.push(attachment(name, saved.service_level));
  const hasIdentities = columns.has('identity_to_role');
  if (!hasIdentities) leftOut.push(...(saved.identities ?? []).map((one) => identity(name, one)));

  const { lost, ...limits } = fitLimits(saved, fitting);
  const hashProblem = whyNoHash(saved, destination);
  // A role without a grant was limited most of all.
  const isUnchecked = wasChecked && !destination.checksPermissions && !saved.superuser;
  const barred = unmappedDatacenters(saved, limits.datacenters, fitting);
  const widening = { ...saved, datacenters: [...(limits.datacenters ?? []), ...barred] };
  return {
    role: {
      ...saved,
      ...limits,
      login: saved.login && lost.length === 0,
      hash: hashProblem ? undefined : saved.hash,
      grants,
      service_level: hasLevels ? saved.service_level : undefined,
      identities: hasIdentities ? saved.identities : undefined,
    },
    leftOut: [
      ...leftOut.map(({ give }) => give),
      ...(barred.length > 0 ? [alterRole(saved, datacenterAccess(widening))] : []),
    ],
    absent: saved.grants
      .filter(({ resource }) => existed(resource))
      .flatMap((grant) => scope.apply(grant))
      .flatMap(({ resource }) => {
        if (!destination.checksPermissions || exists(resource)) return [];
        if (resource.kind === 'table') return `${resource.keyspace}.${resource.name}`;
        return resource.kind === 'keyspace' || resource.kind === 'tables in'
          ? resource.keyspace
          : [];
      }),
    lostLimits: [
      ...(saved.login ? lost : []),
      ...(isUnchecked
        ? ['the cluster checks no permissions (set authorizer: CassandraAuthorizer)']
        : []),
    ],
    noPassword: saved.login || saved.hash !== undefined ? hashProblem : undefined,
  };
}

function fitLimits(
  saved: Role,
  { destination, datacenters: present, dcMapping }: Fitting,
): Pick<Role, 'datacenters' | 'cidr_groups'> & { lost: string[] } {
  const lost: string[] = [];
  const unless = (problem: string | false, limit?: string[]): string[] | undefined => {
    if (limit && problem) lost.push(problem);
    return problem ? undefined : limit;
  };
  const mapped = saved.datacenters
    ?.flatMap((dc) => (dcMapping.size > 0 ? (dcMapping.get(dc) ?? []) : dc))
    .filter((dc) => present.includes(dc));
  const datacenters = unless(
    destination.checksDatacenters
      ? mapped?.length === 0 &&
          `the cluster has none of the datacenters ${saved.datacenters?.join(', ')} (use --dc-mapping)`
      : 'the cluster limits no role to datacenters (on Cassandra, set network_authorizer: CassandraNetworkAuthorizer)',
    mapped,
  );
  const cidr_groups = unless(
    destination.strayLogins === 'allowed' &&
      'the cluster limits no role to CIDR groups (on Cassandra 5, set cidr_authorizer to CassandraCIDRAuthorizer)',
    saved.cidr_groups,
  );
  return { datacenters, cidr_groups, lost };
}

/** Those of the cluster that it could log in to, and that `--dc-mapping` gives no place. */
function unmappedDatacenters(
  { datacenters: saved = [] }: Role,
  fitted: string[] | undefined,
  { datacenters: present, dcMapping }: Fitting,
): string[] {
  if (!fitted) return [];
  return saved.filter((dc) => present.includes(dc) && !dcMapping.has(dc) && !fitted.includes(dc));
}

function whyNoHash({ hash }: Role, { hashes }: Destination): string | undefined {
  if (hash === undefined) return 'the backup has none (see --save-passwords)';
  if (hashes === 'none') return 'this release of the database cannot be given a hash';
  if (hashes === 'create bcrypt' && !BCRYPT.test(hash))
    return 'this database takes only bcrypt hashes';
  return undefined;
}
