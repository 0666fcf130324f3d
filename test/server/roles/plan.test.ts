import { expect, test } from 'vitest';
import { decodeRoles, type Role } from '../../../common/backup-format/roles-file.ts';
import { gzipText } from '../../../common/backup-format/gzip-json.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import { parseDescribedRoles } from '../../../server/roles/described-roles.ts';
import { GrantScope } from '../../../server/roles/grant-scope.ts';
import { planRoles } from '../../../server/roles/plan-roles.ts';
import { createRole, permission } from '../../../server/roles/statements.ts';
import { parseStoredResource } from '../../../server/roles/stored-resource.ts';
import { Renaming } from '../../../server/schema/renaming.ts';
import { Schema } from '../../../server/schema/schema.ts';

const role = (name: string, fields: Partial<Role> = {}): Role => ({
  name,
  login: true,
  superuser: false,
  member_of: [],
  grants: [],
  ...fields,
});

function scopeOf(patterns: string[] = [], rename = {}) {
  const tables = ['shop.orders', 'shop.carts', 'logs.lines'].map((name) => {
    const [keyspace, table] = name.split('.') as [string, string];
    return { keyspace, table };
  });
  const schema = Schema.parse([
    'CREATE MATERIALIZED VIEW shop.by_city AS SELECT * FROM shop.orders PRIMARY KEY (city, id);',
  ]);
  const options = { selection: new TableSelection(patterns), renaming: new Renaming(rename) };
  return new GrantScope(options, { tables, schema });
}

const CASSANDRA_4 = ['roles', 'role_permissions', 'network_permissions'];

function plan(roles: Role[], { live = [] as Role[], tables = CASSANDRA_4, ...more }: any = {}) {
  const destination = {
    live: {
      roles: live,
      service_levels: [],
      cidr_groups: [],
      columns: new Map(tables.map((name: string) => [name, []])),
    },
    hashes: 'create bcrypt',
    checksPermissions: true,
    checksDatacenters: true,
    strayLogins: 'allowed',
    defaultSuperusers: [],
    ...more.destination,
  };
  return planRoles(
    { roles, service_levels: more.levels ?? [], cidr_groups: [] },
    {
      scope: scopeOf(),
      begun: new Set(more.begun),
      isWhole: true,
      destination,
      datacenters: ['a', 'b'],
      dcMapping: new Map(more.dcMapping),
      exists: () => true,
      existed: () => true,
    },
  );
}

const M = 'org.apache.cassandra.db.marshal.';
const ORDERS_BESIDE = [['shop.orders'], { 'shop.orders': 'shop.old' }] as const;

test.each([
  ['data', [], {}, ['ALL KEYSPACES']],
  ['data', ['*', '!logs'], {}, ['ALL KEYSPACES']],
  ['data', ['shop.orders'], { shop: 'store' }, ['KEYSPACE "store"']],
  ['functions', ['l*'], {}, ['ALL FUNCTIONS IN KEYSPACE "logs"']],
  ['data/logs', ['*', '!logs'], {}, []],
  ['data/empty', [], {}, ['KEYSPACE "empty"']],
  ['data/shop/*', ['shop.carts'], {}, ['ALL TABLES IN KEYSPACE "shop"']],
  ['data/shop', ['shop.orders'], { 'shop.orders': 'logs.old' }, ['TABLE "logs"."old"']],
  ['data/shop/carts', ...ORDERS_BESIDE, []],
  ['data/shop/by_city', ...ORDERS_BESIDE, ['TABLE "shop"."old_by_city"']],
  ['data/shop/orders_scylla_cdc_log', ...ORDERS_BESIDE, ['TABLE "shop"."old_scylla_cdc_log"']],
  ['data/shop/orders:by_owner', ['shop.orders'], {}, ['TABLE "shop"."orders:by_owner"']],
  ['roles/a/b', ['logs'], {}, ["ROLE 'a/b'"]],
  ['functions/shop/f[]', [], {}, ['FUNCTION "shop"."f"()']],
  [
    `functions/shop/f[${M}VectorType(${M}FloatType , 3)^${M}SetType(${M}FrozenType(${M}UserType(shop,41,62:${M}Int32Type)))]`,
    [],
    {},
    ['FUNCTION "shop"."f"(vector<float, 3>, set<frozen<"A">>)'],
  ],
])('a grant on %s, with %j and %j, is one on %j', (stored, patterns, rename, expected) => {
  const grant = { permission: 'DROP', resource: parseStoredResource(stored)! };
  const grants = scopeOf([...patterns], rename).apply(grant);
  expect(grants.map((one) => permission('r', one).give)).toEqual(
    expected.map((resource) => `GRANT DROP ON ${resource} TO 'r'`),
  );
});

test.each(['service_levels', 'functions/shop/f[com.example.OwnType]'])(
  'the resource %s is not taken for a wider one',
  (stored) => expect(parseStoredResource(stored)).toBeUndefined(),
);

test('memberships come in an order in which none is inherited already', () => {
  let seed = 7;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  for (let round = 0; round < 60; round++) {
    const names = 'a b c d e f g'.split(' ').sort(() => random() - 0.5);
    const roles = names.map((name, at) =>
      role(name, { member_of: names.slice(at + 1).filter(() => random() < 0.5) }),
    );
    const live = roles.slice(4 + (round % 4));
    const held = new Map(roles.map((one) => [one.name, live.includes(one) ? one.member_of : []]));
    const inherited = (name: string): string[] =>
      held.get(name)!.flatMap((next) => [next, ...inherited(next)]);

    for (const statement of plan(
      roles.toSorted(() => random() - 0.5),
      { live },
    ).after) {
      const [, granted, member] = /^GRANT '(.)' TO '(.)'$/.exec(statement)!;
      expect(inherited(member!)).not.toContain(granted);
      held.get(member!)!.push(granted!);
    }
    for (const one of roles)
      expect(held.get(one.name)!.toSorted()).toEqual(one.member_of.toSorted());
  }
});

test.each([
  [
    { datacenters: ['a', 'gone'] },
    {},
    "true AND SUPERUSER = false AND ACCESS TO DATACENTERS {'a'}",
  ],
  [{ datacenters: ['b'] }, { dcMapping: [['a', 'b']] }, 'false AND SUPERUSER = false'],
  [
    { datacenters: ['a'] },
    { destination: { checksDatacenters: false } },
    'false AND SUPERUSER = false',
  ],
  [{ cidr_groups: ['office'] }, {}, 'false AND SUPERUSER = false'],
  [
    { cidr_groups: ['office'] },
    { tables: [...CASSANDRA_4, 'cidr_permissions'] },
    'false AND SUPERUSER = false',
  ],
])('a role limited by %j never gets a wider login: %j', (limits, cluster, options) => {
  const { roles, lostLimits } = plan([role('app', limits)], cluster);
  expect(createRole(roles[0]!.role)).toBe(`CREATE ROLE 'app' WITH LOGIN = ${options}`);
  expect(lostLimits).toHaveLength(options.startsWith('false') ? 1 : 0);
});

test('a cluster that only monitors CIDR groups is warned of', () => {
  const warningsWhere = (strayLogins: string) =>
    plan([role('app', { cidr_groups: ['office'] })], {
      destination: { strayLogins },
    }).warnings.join();
  expect(warningsWhere('logged')).toContain('app can log in from anywhere');
  expect(warningsWhere('refused')).not.toContain('anywhere');
});

test('a datacenter that the mapping takes from a role is listed as left out', () => {
  const leftOutWith = (...dcMapping: string[][]) =>
    plan([role('app', { datacenters: ['a', 'b'] })], { dcMapping }).report.left_out;
  expect(leftOutWith(['a', 'a'])).toEqual([
    "ALTER ROLE 'app' WITH ACCESS TO DATACENTERS {'a', 'b'}",
  ]);
  expect(leftOutWith(['a', 'b'], ['b', 'a'])).toEqual([]);
});

test('an authorizer on only one side is told, also for a role without a grant', () => {
  const grants = [{ permission: 'ALTER', resource: { kind: 'role', name: 'app' } } as const];
  const [app, creator] = [role('app'), role('dba', { superuser: true, grants })];
  const without = { destination: { checksPermissions: false } };
  expect(plan([app, creator], without).lostLimits).toEqual([
    expect.stringMatching(/^app cannot be limited as before/),
  ]);
  expect(plan([app], without).lostLimits).toEqual([]);
  expect(plan([app]).warnings.join()).toContain('GRANT app what they need');
  expect(plan([app, creator]).warnings.join()).not.toContain('GRANT');
});

test('a role whose creation was cut short gets its limit', () => {
  const { roles, after } = plan([role('app', { datacenters: ['a'] })], {
    live: [role('app')],
    begun: ['app'],
  });
  expect([roles, after]).toEqual([[], ["ALTER ROLE 'app' WITH ACCESS TO DATACENTERS {'a'}"]]);
});

test("Cassandra takes neither ScyllaDB's hashes nor its service levels", () => {
  const { roles, report, before, after } = plan(
    [role('app', { hash: '$6$x$y', service_level: 'oltp' })],
    {
      levels: [{ name: 'oltp' }],
    },
  );
  expect([roles[0]!.role.hash, before, after]).toEqual([undefined, [], []]);
  expect(report).toMatchObject({
    without_password: ['app'],
    left_out: ["ATTACH SERVICE LEVEL 'oltp' TO 'app'", "CREATE SERVICE LEVEL 'oltp'"],
  });
});

test('a described statement counts only if all of it is understood', () => {
  const rows = [
    ['role', "CREATE ROLE a WITH HASHED PASSWORD = '$6$x' AND LOGIN = true AND SUPERUSER = false;"],
    ['role', "CREATE ROLE b WITH HASHED PASSWORD = '$6$secret AND LOGIN = true;"],
    ['grant_permission', 'GRANT SELECT ON role.function TO a;'],
    ['grant_permission', 'GRANT "ALL ON ALL KEYSPACES TO x --" ON shop.orders TO a;'],
    ['grant_role', 'GRANT a TO nobody;'],
    ['service_level', 'DROP SERVICE LEVEL IF EXISTS driver;'],
  ].map(([type, cql_stmt], at) => ({
    keyspace: '',
    type: type!,
    name: `${at}`,
    cql_stmt: cql_stmt!,
  }));
  const resource = { kind: 'table', keyspace: 'role', name: 'function' } as const;
  expect(parseDescribedRoles(rows)).toMatchObject({
    roles: [role('a', { hash: '$6$x', grants: [{ permission: 'SELECT', resource }] })],
    service_levels: [],
    unreadable: ['role 1', 'grant_permission 3', 'grant_role 4'],
  });
});

test('a file of roles is refused unquoted if it is cut, or has CQL where a name belongs', async () => {
  const fileWith = (grant: object) =>
    JSON.stringify({
      format: 1,
      service_levels: [],
      cidr_groups: [],
      roles: [{ ...role('a', { hash: '$6$x' }), grants: [grant] }],
    });
  const resource = { kind: 'function', keyspace: 'k', name: 'f', arguments: ['int'] };
  const sound = fileWith({ permission: 'EXECUTE', resource });
  expect((await decodeRoles(await gzipText(sound))).roles).toHaveLength(1);
  for (const text of [
    sound.replace('"$6$x"', '$6$x'),
    fileWith({ permission: 'ALL ON ALL ROLES TO x --', resource }),
    fileWith({ permission: 'EXECUTE', resource: { ...resource, arguments: ['int) TO x --'] } }),
  ]) {
    await expect(decodeRoles(await gzipText(text))).rejects.toThrow(
      /^it is damaged, or of a later release$/,
    );
  }
});
