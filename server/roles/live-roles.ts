import type { types } from 'cassandra-driver';
import type { Role, RoleSet, ServiceLevel } from '../../common/backup-format/roles-file.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { CqlSession } from '../cluster/cql-session.ts';
import { parseStoredResource } from './stored-resource.ts';

export interface LiveRoles extends RoleSet {
  /** `system` if Raft keeps them. */
  keyspace: 'system' | 'system_auth';
  /** The columns of each table that was read, by its name without the keyspace. */
  columns: ReadonlyMap<string, readonly string[]>;
  /** Resources of a kind that this release does not know. Grants on them are left out. */
  unknownResources: string[];
}

interface RoleRow {
  role: string;
  can_login: boolean | null;
  is_superuser: boolean | null;
  member_of: string[] | null;
  salted_hash?: string | null;
}

interface ServiceLevelRow {
  service_level: string;
  timeout?: { nanoseconds: types.Long } | null;
  workload_type?: string | null;
  shares?: number | null;
}

const PAGES = { consistency: 'quorum', timeoutMs: 20 * SECOND, size: 5000 } as const;

/** From the tables that this database has, which takes a few small reads. */
export async function readLiveRoles(
  session: CqlSession,
  { withHashes }: { withHashes: boolean },
): Promise<LiveRoles> {
  const present = await listSystemTables(session);
  const columns = new Map<string, string[]>();

  async function read<Row>(keyspace: string, table: string, selection = '*'): Promise<Row[]> {
    if (!present.has(formatTable({ keyspace, table }))) return [];
    const rows: Row[] = [];
    let from: string | undefined;
    do {
      const statement = `SELECT ${selection} FROM ${keyspace}.${table}`;
      const page = await session.page(statement, [], { ...PAGES, from });
      rows.push(...(page.rows as Row[]));
      columns.set(
        table,
        page.columns.map(({ name }) => name),
      );
      from = page.next;
    } while (from !== undefined);
    return rows;
  }

  // Raft's table is empty until the roles have moved there, and the old one is stale from then on.
  const fields = `role, can_login, is_superuser, member_of${withHashes ? ', salted_hash' : ''}`;
  const underRaft = await read<RoleRow>('system', 'roles', fields);
  const keyspace = underRaft.length > 0 ? 'system' : 'system_auth';
  const rows = keyspace === 'system' ? underRaft : await read<RoleRow>(keyspace, 'roles', fields);

  const byRole = async <Row>(table: string): Promise<Map<string, Row[]>> =>
    groupBy(await read<Row & { role: string }>(keyspace, table), ({ role }) => role);
  const permissions = await byRole<{ resource: string; permissions: string[] | null }>(
    'role_permissions',
  );
  const attributes = await byRole<{ name: string; value: string | null }>('role_attributes');
  const networks = await byRole<{ dcs: string[] | null }>('network_permissions');
  const cidrs = await byRole<{ cidr_groups: string[] | null }>('cidr_permissions');
  const identities = await byRole<{ identity: string }>('identity_to_role');
  const groups = await read<{ cidr_group: string; cidrs: types.Tuple[] | null }>(
    keyspace,
    'cidr_groups',
  );
  const levels = await (keyspace === 'system'
    ? read<ServiceLevelRow>('system', 'service_levels_v2')
    : read<ServiceLevelRow>('system_distributed', 'service_levels'));

  const unknown = new Set<string>();
  const roles = rows.map(({ role: name, ...row }): Role => ({
    name,
    login: row.can_login ?? false,
    superuser: row.is_superuser ?? false,
    hash: row.salted_hash || undefined,
    member_of: row.member_of ?? [],
    grants: (permissions.get(name) ?? []).flatMap((held) => {
      const resource = parseStoredResource(held.resource);
      if (!resource) unknown.add(held.resource);
      return resource
        ? (held.permissions ?? []).map((permission) => ({ permission, resource }))
        : [];
    }),
    service_level:
      attributes.get(name)?.find((attribute) => attribute.name === 'service_level')?.value ??
      undefined,
    // This table alone names a role as a resource.
    datacenters: limitOf(networks.get(`roles/${name}`)?.[0]?.dcs),
    cidr_groups: limitOf(cidrs.get(name)?.[0]?.cidr_groups),
    identities: identities.get(name)?.map(({ identity }) => identity),
  }));
  return {
    roles: roles.sort((a, b) => (a.name < b.name ? -1 : 1)),
    service_levels: levels.map(serviceLevelOf),
    cidr_groups: groups.map((group) => ({
      name: group.cidr_group,
      ranges: (group.cidrs ?? []).map((range) => ({
        address: String(range.get(0)),
        bits: Number(range.get(1)),
      })),
    })),
    keyspace,
    columns,
    unknownResources: [...unknown],
  };
}

async function listSystemTables(session: CqlSession): Promise<Set<string>> {
  const rows = await session.query<{ keyspace_name: string; table_name: string }>(
    "SELECT keyspace_name, table_name FROM system_schema.tables WHERE keyspace_name IN ('system', 'system_auth', 'system_distributed')",
  );
  return new Set(rows.map((row) => `${row.keyspace_name}.${row.table_name}`));
}

/** An empty set is no limit. */
function limitOf(allowed: string[] | null | undefined): string[] | undefined {
  return allowed?.length ? allowed : undefined;
}

function serviceLevelOf({
  service_level: name,
  timeout,
  workload_type: type,
  shares,
}: ServiceLevelRow): ServiceLevel {
  return {
    name,
    timeout_ms: timeout ? Number(BigInt(timeout.nanoseconds.toString()) / 1_000_000n) : undefined,
    workload_type: type === 'batch' || type === 'interactive' ? type : undefined,
    shares: shares ?? undefined,
  };
}
