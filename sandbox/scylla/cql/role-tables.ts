import { resourceName, type Role, type Securable } from '../model/roles.ts';
import type { ClusterState } from '../state.ts';
import { notSimulated } from './errors.ts';
import type { Row, Session } from './statement.ts';

interface RoleTable {
  columns: string | ((state: ClusterState) => string);
  rows: (session: Session) => Row[];
}

const CLASSES: Record<string, string> = {
  bigint: 'LongType',
  blob: 'BytesType',
  boolean: 'BooleanType',
  double: 'DoubleType',
  int: 'Int32Type',
  text: 'UTF8Type',
};

/** Those under Raft, or those of before. The ones that the cluster does not use are empty. */
function tablesOf(underRaft: boolean): Record<string, RoleTable> {
  const inUse = (
    columns: RoleTable['columns'],
    rows: (state: ClusterState) => Row[],
  ): RoleTable => ({
    columns,
    rows: ({ state }) => (state.keepsRolesInRaft === underRaft ? rows(state) : []),
  });
  const ofRoles = (columns: string, rowsOf: (role: Role) => Row[]): RoleTable =>
    inUse(`role text, ${columns}`, ({ roles }) =>
      [...roles.byName.values()].flatMap((role) =>
        rowsOf(role).map((row) => ({ role: role.name, ...row })),
      ),
    );
  const keyspace = underRaft ? 'system' : 'system_auth';
  return {
    [`${keyspace}.roles`]: ofRoles(
      'can_login boolean, is_superuser boolean, member_of set<text>, salted_hash text',
      ({ login, superuser, memberOf, hash }) => [
        {
          can_login: login,
          is_superuser: superuser,
          member_of: memberOf.size > 0 ? Array.from(memberOf, ({ name }) => name).sort() : null,
          salted_hash: hash,
        },
      ],
    ),
    [`${keyspace}.role_permissions`]: ofRoles(
      'resource text, permissions set<text>',
      ({ grants }) =>
        Array.from(new Map(grants.map(({ on }) => [resourceName(on), on])), ([label, on]) => ({
          resource: storedName(on),
          permissions: grants
            .filter((each) => resourceName(each.on) === label)
            .map(({ permission }) => permission)
            .sort(),
        })),
    ),
    [`${keyspace}.role_attributes`]: ofRoles('name text, value text', ({ serviceLevel }) =>
      serviceLevel ? [{ name: 'service_level', value: serviceLevel }] : [],
    ),
    [underRaft ? 'system.service_levels_v2' : 'system_distributed.service_levels']: inUse(
      ({ release }) =>
        `service_level text, ${release.hasShares ? 'shares int, ' : ''}timeout duration, workload_type text`,
      ({ roles }) =>
        Array.from(roles.serviceLevels, ([name, { timeoutMs, workload, shares }]) => ({
          service_level: name,
          shares,
          timeout: timeoutMs === undefined ? null : BigInt(timeoutMs) * 1_000_000n,
          workload_type: workload,
        })),
    ),
  };
}

export const ROLE_TABLES = { ...tablesOf(true), ...tablesOf(false) };

function storedName({ root, path }: Securable): string {
  const [keyspace, name, ...types] = path;
  if (root !== 'functions' || name === undefined) return [root, ...path].join('/');
  const classes = types.map((type) => {
    if (!CLASSES[type]) throw notSimulated(`a permission on a function of ${type}`);
    return `org.apache.cassandra.db.marshal.${CLASSES[type]}`;
  });
  return `functions/${keyspace}/${name}[${classes.join('^')}]`;
}
