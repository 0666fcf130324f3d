import { beforeAll, expect, it } from 'vitest';
import { backUp, BOTH } from '../e2e/restore/shop.ts';
import type { DeployedCluster } from '../support/deployment-cluster.ts';
import { useDeployment } from '../support/deployment.ts';

const cassandra = { yaml: { materialized_views_enabled: true } };
const d = useDeployment({ engine: 'cassandra', datacenters: { east: 1 }, cassandra });
let backup: Awaited<ReturnType<typeof backUp>>;
let saved: unknown[];

const rowsOf = async (cluster: DeployedCluster, table: string) =>
  (
    await cluster.cql(`SELECT JSON id, city, home, places, note, writetime(city) FROM ${table}`)
  ).map((row) => row['[json]']);
const schemaOf = async (cluster: DeployedCluster): Promise<string[]> =>
  (await cluster.cql('DESCRIBE SCHEMA')).map((row) => row.create_statement);
const count = async (cluster: DeployedCluster, source: string) =>
  (await cluster.cql(`SELECT id FROM ${source}`)).length;

beforeAll(async () => {
  for (const statement of [
    "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'east': 1}",
    'CREATE TABLE shop.plain (id int PRIMARY KEY)',
    'INSERT INTO shop.plain (id) VALUES (1)',
    'CREATE TYPE shop.address (street text, number int)',
    `CREATE TABLE shop.orders (id int PRIMARY KEY, city text, home address, places list<frozen<address>>, note text)
       WITH comment = 'one; two' AND gc_grace_seconds = 4321`,
  ]) {
    await d.cql(statement);
  }
  for (let id = 0; id < 100; id++) {
    const address = `{street: 's${id}', number: ${id}}`;
    await d.cql(
      `INSERT INTO shop.orders (id, city, home, places, note) VALUES (${id}, 'c${id % 10}', ${address}, [${address}], 'hidden')`,
    );
  }
  // The files must hold the column that is dropped.
  await backUp(d);
  for (const statement of [
    'ALTER TABLE shop.orders DROP note',
    'ALTER TABLE shop.orders ADD note text',
    'DELETE FROM shop.orders WHERE id = 13',
    "CREATE INDEX orders_city_idx ON shop.orders (city) USING 'sai'",
    `CREATE MATERIALIZED VIEW shop.by_city AS SELECT id, city FROM shop.orders
       WHERE city IS NOT NULL AND id IS NOT NULL PRIMARY KEY (city, id)`,
  ]) {
    await d.cql(statement);
  }
  saved = await rowsOf(d, 'shop.orders');
  expect(saved).toHaveLength(99);
  backup = await backUp(d);
});

it('restores schema and tables in one command into an empty cluster with another datacenter', async () => {
  const west = await d.addCluster({
    engine: 'cassandra',
    datacenters: { west: 2 },
    cassandra,
    login: true,
  });
  try {
    const flags = [
      '-L',
      d.location,
      '-T',
      'latest',
      '--restore-schema',
      '--restore-tables',
      '-r',
      '0',
    ];
    expect((await west.sctool('restore', ...flags)).stderr).toContain('--dc-mapping east=');
    await west.sctoolOk('restore', ...flags, '--dc-mapping', 'east=west', '--wait');

    expect(await rowsOf(west, 'shop.orders')).toEqual(saved);
    expect(await schemaOf(west)).toEqual(
      (await schemaOf(d)).map((cql) => cql.replace("'east'", "'west'")),
    );
    expect(await count(west, "shop.orders WHERE city = 'c3'")).toBe(9);
    // A view's rows go to the other node in the background.
    await expect.poll(() => count(west, 'shop.by_city'), { timeout: 30_000 }).toBe(99);

    await west.cql("CREATE ROLE reader WITH LOGIN = true AND PASSWORD = 'secret'");
    await west.cql('GRANT SELECT ON KEYSPACE shop TO reader');
    await west.sctoolOk('cluster', 'update', '--username', 'reader', '--password', 'secret');
    const dryRun = () =>
      west.sctool('restore', '-L', d.location, '-T', 'latest', '--restore-tables', '--dry-run');
    const grants = (await dryRun()).stderr.match(/GRANT .*? TO 'reader'/g) ?? [];
    expect(grants).toContain(`GRANT ALTER ON TABLE "shop"."orders" TO 'reader'`);
    for (const grant of grants) await west.cql(grant);
    expect(await dryRun()).toMatchObject({ code: 0 });
  } finally {
    await west.destroy();
  }
});

it('restores a table under a new name beside the live one, which stays untouched', async () => {
  await d.cql('DELETE FROM shop.orders WHERE id IN (1, 2, 3)');
  const [live, schema] = [await rowsOf(d, 'shop.orders'), await schemaOf(d)];
  const rename = { 'shop.orders': 'shop.yesterday' };
  await d.runTask('restore', { ...backup, ...BOTH, keyspace: ['shop.orders'], rename });

  expect(await rowsOf(d, 'shop.yesterday')).toEqual(saved);
  expect(await count(d, "shop.yesterday WHERE city = 'c3'")).toBe(9);
  expect(await count(d, 'shop.yesterday_by_city')).toBe(99);
  expect(await rowsOf(d, 'shop.orders')).toEqual(live);
  expect((await schemaOf(d)).filter((cql) => !cql.includes('yesterday'))).toEqual(schema);
});

it('restores 1-1 into the node that was backed up', async () => {
  await d.cql('TRUNCATE shop.plain');
  await d.cql('TRUNCATE shop.orders');
  const node = { dc: 'east', rack: 'rack1', host_id: d.nodes[0]!.hostId };
  await d.runTask('1_1_restore', {
    ...backup,
    source_cluster_id: d.id,
    nodes_mapping: [{ source: node, target: node }],
  });
  expect(await rowsOf(d, 'shop.orders')).toEqual(saved);
  expect(await count(d, 'shop.by_city')).toBe(99);
  expect(await count(d, 'shop.plain')).toBe(1);
});
