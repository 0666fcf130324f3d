import { invalid, messageOf } from '../../common/errors.ts';
import { quoteString } from '../../common/tables/table-name.ts';
import type { SchemaRow } from '../../common/backup-format/schema-file.ts';
import type { ClusterConnection } from '../cluster/cluster-connection.ts';
import { CqlRefusal, type CqlSession } from '../cluster/cql-session.ts';
import { parseDescribedRoles } from './described-roles.ts';
import { readLiveRoles, type LiveRoles } from './live-roles.ts';
import { RoleGraph } from './role-graph.ts';

/** The cluster that roles are restored to: what it has, and what it can take. */
export interface Destination {
  live: LiveRoles;
  /** How a role gets its hash: in `CREATE ROLE`, there only if it is bcrypt's, by an `UPDATE`, or not at all. */
  hashes: 'create' | 'create bcrypt' | 'update' | 'none';
  checksPermissions: boolean;
  checksDatacenters: boolean;
  /** What it does about a login from outside a role's CIDR groups. */
  strayLogins: 'refused' | 'logged' | 'allowed';
  defaultSuperusers: string[];
}

/** Refuses unless the cluster's login is a superuser. `described` is the cluster's `DESCRIBE SCHEMA`. */
export async function readDestination(
  cluster: ClusterConnection,
  described: readonly SchemaRow[],
): Promise<Destination> {
  const { cql, certificate } = cluster.settings.secrets;
  const refuse = (why: string): Error =>
    invalid(
      `--restore-roles needs a superuser as the cluster's CQL login, but ${why}; with PasswordAuthenticator on, give --username and --password to "sctool cluster update"`,
    );
  if (!cql && !certificate) throw refuse('it has no login');
  const session = await cluster.cql();
  const live = await readLiveRoles(session, { withHashes: true }).catch((error: unknown) => {
    throw isDenied(error) ? refuse(messageOf(error)) : error;
  });
  if (cql && !new RoleGraph(live.roles).isSuperuser(cql.username))
    throw refuse(`${cql.username} is none`);
  // A node without an authenticator ignores the login that it is given.
  await session.query('LIST ROLES').catch((error: unknown) => {
    throw isDenied(error) ? refuse(messageOf(error)) : error;
  });

  // The release that first described roles was the first to take hashes.
  const own = parseDescribedRoles(described);
  const limitsDatacenters = live.columns.has('network_permissions');
  const withoutStatement = live.keyspace === 'system' ? 'none' : 'update';
  return {
    live,
    hashes: limitsDatacenters ? 'create bcrypt' : own ? 'create' : withoutStatement,
    checksPermissions: await hasAuthorizer(session, cql?.username ?? live.roles[0]?.name ?? ''),
    checksDatacenters: limitsDatacenters && (await isConfigured(session, 'network_authorizer')),
    strayLogins: live.columns.has('cidr_permissions') ? await readCidrMode(session) : 'allowed',
    defaultSuperusers: [...new Set(['cassandra', own?.defaultSuperuser ?? 'cassandra'])],
  };
}

function isDenied(error: unknown): boolean {
  return error instanceof CqlRefusal && error.reason === 'unauthorized';
}

async function hasAuthorizer(session: CqlSession, role: string): Promise<boolean> {
  try {
    await session.query(`LIST AUTHORIZE PERMISSION OF ${quoteString(role)}`);
    return true;
  } catch (error) {
    if (/AllowAllAuthorizer/.test(messageOf(error))) return false;
    throw error;
  }
}

/** Without such an authorizer, `CREATE ROLE` accepts a limit, and nothing holds the role to it. */
async function isConfigured(session: CqlSession, authorizer: string): Promise<boolean> {
  const values = await readSettings(session, authorizer, `${authorizer}.class_name`);
  return values.some((value) => !/AllowAll|^null$/.test(value));
}

async function readCidrMode(session: CqlSession): Promise<Destination['strayLogins']> {
  if (!(await isConfigured(session, 'cidr_authorizer'))) return 'allowed';
  const values = await readSettings(session, 'cidr_authorizer', 'cidr_authorizer.parameters');
  return values.some((value) => /enforce/i.test(value)) ? 'refused' : 'logged';
}

async function readSettings(session: CqlSession, ...names: string[]): Promise<string[]> {
  const rows = await session.query<{ value: string | null }>(
    `SELECT value FROM system_views.settings WHERE name IN (${names.map(quoteString).join(', ')})`,
  );
  return rows.flatMap(({ value }) => value || []);
}
