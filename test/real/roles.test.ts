import { expect, it } from 'vitest';
import { withCql } from '../../sandbox/launcher/cql-client.ts';
import { startDeployment, type Deployment } from '../support/deployment.ts';
import { startEncryptedStorage } from './encrypted-storage.ts';

const RELEASE = process.env.CASSANDRA_RELEASE ?? '5.0';
const IS_5 = RELEASE === '5.0';
const CIDR_GROUPS = 'org.apache.cassandra.db:type=CIDRGroupsMappingManager';

const yaml = {
  network_authorizer: 'CassandraNetworkAuthorizer',
  user_defined_functions_enabled: true,
  // A role's rights would otherwise be remembered from before they were granted.
  roles_validity: '0ms',
  permissions_validity: '0ms',
  credentials_validity: '0ms',
  ...(IS_5 && {
    cidr_authorizer: {
      class_name: 'CassandraCIDRAuthorizer',
      parameters: { cidr_authorizer_mode: 'ENFORCE' },
    },
  }),
};

const MARKER = 'Llanfairpwllgwyngyll';

const SETUP = [
  "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'west': 1}",
  'CREATE TABLE shop.orders (id int PRIMARY KEY, city text)',
  `CREATE TABLE shop."Cards" (id int PRIMARY KEY, pan text) WITH compression = {'enabled': false}`,
  `INSERT INTO shop."Cards" (id, pan) VALUES (1, '${MARKER}')`,
  'CREATE TYPE shop."Place" (city text)',
  `CREATE MATERIALIZED VIEW shop.by_city AS SELECT id, city FROM shop.orders
     WHERE city IS NOT NULL AND id IS NOT NULL PRIMARY KEY (city, id)`,
  `CREATE FUNCTION shop.tax (a int, b map<text, frozen<list<bigint>>>, c "Place", d tuple<uuid, date>)
     CALLED ON NULL INPUT RETURNS int LANGUAGE java AS 'return a;'`,
  "INSERT INTO shop.orders (id, city) VALUES (1, 'Oslo')",
  'CREATE ROLE staff',
  'CREATE ROLE readers',
  `CREATE ROLE app WITH LOGIN = true AND PASSWORD = 'pw of app' AND ACCESS TO DATACENTERS {'west'}
     ${IS_5 ? "AND ACCESS FROM CIDRS {'here'}" : ''}`,
  `CREATE ROLE 'Ann Neil/"B"' WITH LOGIN = true AND PASSWORD = 'pw of Ann Neil/"B"'`,
  "CREATE ROLE dba WITH LOGIN = true AND SUPERUSER = true AND PASSWORD = 'pw of dba'",
  // In another order the database would refuse one of these as inherited already.
  'GRANT readers TO app',
  'GRANT staff TO app',
  'GRANT readers TO staff',
  'GRANT SELECT ON shop.orders TO readers',
  'GRANT SELECT ON shop.by_city TO readers',
  'GRANT MODIFY ON shop.orders TO app',
  'GRANT MODIFY ON shop.by_city TO app',
  'GRANT EXECUTE ON FUNCTION shop.tax(int, map<text, frozen<list<bigint>>>, "Place", tuple<uuid, date>) TO app',
  `GRANT ALTER ON ROLE 'Ann Neil/"B"' TO staff`,
  `GRANT SELECT ON ALL TABLES IN KEYSPACE shop TO 'Ann Neil/"B"'`,
  `GRANT DESCRIBE ON ALL ROLES TO 'Ann Neil/"B"'`,
  `GRANT CREATE ON ALL FUNCTIONS IN KEYSPACE shop TO 'Ann Neil/"B"'`,
  "GRANT SELECT ON MBEANS 'java.lang:type=*' TO staff",
  'GRANT DESCRIBE ON ALL MBEANS TO staff',
  'GRANT SELECT ON KEYSPACE system_views TO staff',
  ...(IS_5
    ? [
        "CREATE ROLE afar WITH LOGIN = true AND PASSWORD = 'pw of afar' AND ACCESS FROM CIDRS {'far'}",
        "ADD IDENTITY 'spiffe://example.org/app' TO ROLE 'app'",
        'GRANT UNMASK ON KEYSPACE shop TO staff',
      ]
    : []),
];

const ATTEMPTS = {
  read: 'SELECT * FROM shop.orders',
  'read the view': 'SELECT * FROM shop.by_city',
  write: "INSERT INTO shop.orders (id, city) VALUES (1, 'Oslo')",
  'read cards': 'SELECT * FROM shop."Cards"',
  call: 'SELECT shop.tax(id, null, null, null) FROM shop.orders',
  alter: "ALTER TABLE shop.orders WITH comment = ''",
};

/** What each role finds that it may do, with its old password. */
async function abilities({ nodes }: Deployment) {
  const found: Record<string, string[] | 'shut out'> = {};
  for (const username of ['app', `Ann Neil/"B"`, 'dba', 'afar']) {
    const login = { username, password: `pw of ${username}` };
    found[username] = await withCql(nodes[0]!, login, async (client) => {
      const allowed: string[] = [];
      for (const [name, statement] of Object.entries(ATTEMPTS)) {
        await client.execute(statement).then(
          () => allowed.push(name),
          (error) => expect(error.code, error.message).toBe(0x2100),
        );
      }
      return allowed;
    }).catch((error) => {
      expect(error.message).toMatch(/You do not have access|password are incorrect/);
      return 'shut out' as const;
    });
  }
  return found;
}

/** The database's own record of every role but the one that each cluster starts with. */
async function authTables(deployment: Deployment) {
  const tables = await deployment.cql(
    "SELECT table_name FROM system_schema.tables WHERE keyspace_name = 'system_auth'",
  );
  const lines: string[] = [];
  for (const { table_name } of tables) {
    const rows = await deployment.cql(`SELECT JSON * FROM system_auth.${table_name}`);
    lines.push(...rows.map((row) => `${table_name} ${row['[json]']}`));
  }
  return lines.filter((line) => !line.includes('"role": "cassandra"')).sort();
}

it('from an encrypted bucket and its key alone, rows return, and roles may do what they could', async () => {
  const storage = await startEncryptedStorage();
  const deploy = (dc: string) =>
    startDeployment({
      engine: 'cassandra',
      release: RELEASE,
      datacenters: { [dc]: 1 },
      login: true,
      cassandra: { yaml },
      agentConfig: storage.agentConfig,
    });
  const onCidrGroups = (on: Deployment, operation: string, ...args: unknown[]) =>
    IS_5 && on.cassandra.nodes[0]!.exec(operation, args, CIDR_GROUPS);

  const lost = await deploy('west');
  await onCidrGroups(lost, 'updateCidrGroup', 'here', ['127.0.0.0/8', '::1/128']);
  await onCidrGroups(lost, 'updateCidrGroup', 'far', ['192.0.2.0/24']);
  await onCidrGroups(lost, 'loadCidrGroupsCache');
  for (const statement of SETUP) await lost.cql(statement);
  const before = { abilities: await abilities(lost), tables: await authTables(lost) };
  expect(before.abilities).toEqual({
    app: ['read', 'read the view', 'write', 'call'],
    [`Ann Neil/"B"`]: ['read', 'read the view', 'read cards'],
    dba: Object.keys(ATTEMPTS),
    afar: 'shut out',
  });
  await lost.sctoolOk('backup', '-L', storage.location, '--wait');
  await storage.passThroughAge(lost.nodes[0]!, 'shop', MARKER);
  const shown = [lost.logs(Infinity)];
  await lost.stop();

  const fresh = await deploy('east');
  const restore = ['restore', '-L', storage.location, '-T', 'latest', '--restore-roles'];
  const all = [...restore, '--restore-schema', '--restore-tables', '--dc-mapping', 'west=east'];
  expect((await fresh.sctool(...restore, '--dry-run')).stderr).toContain(
    'app cannot be limited as before: the cluster has none of the datacenters west',
  );
  const dryRun = await fresh.sctool(...all, '--dry-run');
  expect(dryRun.stdout, dryRun.stderr).toContain('dba (SUPERUSER)');
  expect(dryRun.stderr).toContain('the default superuser cassandra is still there');
  const task = (await fresh.sctoolOk(...all)).trim();
  const { progress } = await fresh.waitForStatus(task, 'DONE', { timeoutMs: 600_000 });
  expect(progress.roles).toMatchObject({ superusers: ['dba'], without_password: [], left_out: [] });
  await onCidrGroups(fresh, 'loadCidrGroupsCache');

  expect(await fresh.cql('SELECT pan FROM shop."Cards"')).toEqual([{ pan: MARKER }]);
  expect(await abilities(fresh)).toEqual(before.abilities);
  expect(await authTables(fresh)).toEqual(
    before.tables.map((line) => line.replace('["west"]', '["east"]')),
  );
  const again = await fresh.sctoolOk(
    ...restore,
    '--dc-mapping',
    'west=east',
    '--dry-run',
    '--json',
  );
  expect(JSON.parse(again).roles).toMatchObject({
    created: [],
    differences: ["ALTER ROLE 'cassandra' WITH PASSWORD = <its old password>"],
  });

  shown.push(fresh.logs(Infinity), dryRun.stdout, dryRun.stderr, again, JSON.stringify(progress));
  expect(before.tables.join()).toContain('$2a$');
  expect(shown.join()).not.toContain('$2a$');
});
