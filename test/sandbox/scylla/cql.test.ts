import { once } from 'node:events';
import { connect as connectTls } from 'node:tls';
import driver from 'cassandra-driver';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tokenOf } from '../../../sandbox/scylla/token.ts';
import { ROWS, simulate } from './simulator.ts';

const { all, quorum } = driver.types.consistencies;
const KEYSPACE = `CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}`;
const INSERT = 'INSERT INTO shop.orders (key, value) VALUES (?, ?)';
const VIEW = `CREATE MATERIALIZED VIEW shop.by_value AS SELECT * FROM shop.orders
  WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`;
const RACKS = { nodes: ['a', 'b', 'c'].map((rack) => ({ rack })) };
const credentials = { username: 'admin', password: 'secret' };

test('a stock driver manages schema and rows', async () => {
  const { sim, connect } = await simulate(RACKS);
  const client = await connect();
  const rows = async (query: string) =>
    (await client.execute(query)).rows.map((row) => ({ ...row }));
  expect(client.hosts.length).toBe(3);

  await client.execute(KEYSPACE);
  await client.execute('CREATE TABLE shop.orders (key text PRIMARY KEY, value text)');
  await client.execute('CREATE INDEX ON shop.orders (value)');
  await client.execute(VIEW);
  await client.execute('ALTER TABLE shop.orders WITH gc_grace_seconds = 60');
  expect(await client.metadata.getTable('shop', 'orders')).toMatchObject({
    gcGraceSeconds: 60,
    partitionKeys: [{ name: 'key' }],
    indexes: [{ name: 'orders_value_idx' }],
  });

  await client.execute(INSERT, ['a', '1'], { prepare: true });
  await client.execute(INSERT, ['b', '2']);
  await client.execute("UPDATE shop.orders USING TIMESTAMP 5 SET value = 'it''s' WHERE key = 'c'");
  await client.execute("DELETE FROM shop.orders WHERE key IN ('a')");
  sim.assertRows('shop.orders', { b: '2', c: "it's" });
  expect(await rows("SELECT key FROM shop.orders WHERE value = '2'")).toEqual([{ key: 'b' }]);
  expect(await rows("SELECT * FROM shop.by_value WHERE value = '2'")).toEqual([
    { value: '2', key: 'b' },
  ]);
  const [written] = await rows("SELECT writetime(value) AS at FROM shop.orders WHERE key = 'c'");
  expect(String(written!.at)).toBe('5');
  expect(String((await rows('SELECT count(*) FROM shop.orders'))[0]!.count)).toBe('2');
  const again = await client.execute(`${INSERT} IF NOT EXISTS`, ['b', '3'], { prepare: true });
  expect(again.wasApplied()).toBe(false);

  await client.execute('USE shop');
  await client.execute('TRUNCATE orders');
  expect(await rows('SELECT * FROM orders')).toEqual([]);
  await client.execute('DROP MATERIALIZED VIEW by_value');
  await client.execute('DROP INDEX orders_value_idx');
  await client.execute('DROP TABLE orders');
  await client.execute('DROP KEYSPACE shop');
  expect(JSON.stringify(sim.describeSchema())).not.toContain('shop');
});

test('batches are written, and results come in pages in token order', async () => {
  const { sim, connect } = await simulate();
  sim.createTable('shop.orders', { replication: 2, tablets: true });
  const client = await connect();
  const batch = Object.entries(ROWS).map((params) => ({ query: INSERT, params }));
  await client.batch(batch, { prepare: true });
  sim.assertRows('shop.orders', ROWS);

  const result = await client.execute('SELECT key FROM shop.orders', [], { fetchSize: 7 });
  expect(result.rows).toHaveLength(7);
  const keys: string[] = [];
  for await (const { key } of result) keys.push(key);
  expect(keys).toEqual(Object.keys(ROWS).sort((a, b) => Number(tokenOf(a) - tokenOf(b))));
});

test('tokens and vnode replicas are those that the driver works out', async () => {
  const nodes = ['a', 'a', 'b', 'c'].map((rack) => ({ rack }));
  const { sim, connect } = await simulate({ datacenters: { dc1: 4, dc2: 2 }, nodes });
  sim.createTable('shop.orders', { replication: { dc1: 3, dc2: 1 } });
  const { metadata } = await connect();
  const agrees = (key: string) => {
    const bytes = Buffer.from(key);
    expect(String(tokenOf(key))).toBe(String(metadata.newToken(bytes).getValue()));
    expect(
      new Set(sim.replicasOf('shop.orders', key).map(({ address }) => `${address}:9042`)),
    ).toEqual(new Set(metadata.getReplicas('shop', bytes).map(({ address }) => address)));
  };
  const keys = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 20 });
  fc.assert(fc.property(keys, agrees), { seed: 1 });
});

test('a node that is down misses writes, and the driver hears of it', async () => {
  const { sim, connect } = await simulate();
  sim.createTable('shop.orders');
  const client = await connect();
  await client.execute(INSERT, ['a', '1'], { prepare: true });
  const down = once(client, 'hostDown');
  await sim.stopNode(sim.node(2));
  await down;
  await client.execute(INSERT, ['b', '2'], { consistency: quorum });
  const strict = { consistency: all, retry: new driver.policies.retry.FallthroughRetryPolicy() };
  await expect(client.execute(INSERT, ['c', '3'], strict)).rejects.toMatchObject({ code: 0x1000 });
  await sim.startNode(sim.node(2));
  expect(sim.rows('shop.orders', sim.node(2))).toEqual({ a: '1' });
  expect(() => sim.assertRows('shop.orders', { a: '1', b: '2' })).toThrow('b is absent');
});

test('what DESCRIBE gives builds the same schema in another cluster', async () => {
  const [{ sim, connect }, { sim: other }] = await Promise.all([simulate(RACKS), simulate(RACKS)]);
  sim.createTable('shop.orders', { tablets: true });
  sim.execute(`${VIEW}; CREATE INDEX ON shop.orders (value);
    CREATE TYPE shop."Place" (street text, numbers list<int>);
    CREATE TABLE shop.visits (who text, at timestamp, old int, place frozen<"Place">, PRIMARY KEY (who, at))
      WITH CLUSTERING ORDER BY (at DESC) AND cdc = {'enabled': true} AND comment = 'a; b';
    ALTER TABLE shop.visits DROP old`);
  const { rows } = await (await connect()).execute('DESCRIBE SCHEMA WITH INTERNALS');
  const ofShop = rows.filter(({ keyspace_name }) => keyspace_name === 'shop');
  expect(ofShop.map(({ type }) => type).join()).toBe('keyspace,type,table,index,view,table,table');
  for (const row of ofShop) other.execute(row.create_statement);
  expect(other.describeSchema()).toEqual(sim.describeSchema());
});

test('statements are refused with the codes of a real node', async () => {
  const { sim, connect } = await simulate({ release: '6.2' });
  sim.createTable('shop.orders', { replication: 1 });
  sim.execute(VIEW);
  const client = await connect();
  for (const [statement, code] of [
    ['DROP TABLE shop.a; DROP TABLE shop.b', 0x2000],
    ['DESCRIBE SCHEMA WITH INTERNALS AND PASSWORDS', 0x2000],
    [KEYSPACE, 0x2400],
    ['CREATE TABLE shop.orders (key text PRIMARY KEY)', 0x2400],
    ["ALTER TABLE shop.by_value WITH comment = ''", 0x2200],
    ["ALTER TABLE shop.orders WITH tombstone_gc = {'mode': 'repair'}", 0x2300],
    ['DROP TABLE shop.orders', 0x2200],
    ['SELECT * FROM shop.absent', 0x2200],
    ["SELECT * FROM shop.orders WHERE value = 'x'", 0x2200],
    ["INSERT INTO shop.orders (key, value) VALUES ('a', 1)", 0x2200],
    [INSERT, 0x2200],
  ] as const) {
    await expect(client.execute(statement), statement).rejects.toMatchObject({ code });
  }
  await Promise.all([1, 2].map((at) => sim.stopNode(sim.node(at))));
  expect(() => sim.execute('DROP KEYSPACE shop')).toThrow('no raft quorum');
});

test('logins and permissions are enforced', async () => {
  const { sim, connect } = await simulate({ datacenters: { dc1: 1 }, credentials });
  sim.createTable('shop.orders');
  sim.execute(`CREATE ROLE reader WITH PASSWORD = 'pw' AND LOGIN = true;
    GRANT SELECT ON KEYSPACE shop TO reader`);
  await expect(connect()).rejects.toThrow('requires authentication');
  await expect(connect({ credentials: { ...credentials, password: 'wrong' } })).rejects.toThrow(
    'Username and/or password are incorrect',
  );
  const reader = await connect({ credentials: { username: 'reader', password: 'pw' } });
  expect((await reader.execute('SELECT * FROM shop.orders')).rows).toEqual([]);
  const passwords = 'DESCRIBE SCHEMA WITH INTERNALS AND PASSWORDS';
  for (const statement of ['TRUNCATE shop.orders', 'DROP KEYSPACE shop', passwords]) {
    await expect(reader.execute(statement)).rejects.toMatchObject({ code: 0x2100 });
  }
  const { rows } = await (await connect({ credentials })).execute(passwords);
  expect(JSON.stringify(rows)).toContain('HASHED PASSWORD');
});

test('TLS can demand a client certificate', async () => {
  const { sim, connect } = await simulate({
    datacenters: { dc1: 1 },
    tls: { clientCertificate: true },
  });
  const sslOptions = { ca: sim.certificates.server.cert, checkServerIdentity: () => undefined };
  const anonymous = connectTls({
    host: sim.node(0).cqlAddress,
    port: sim.ports.cql,
    ...sslOptions,
  });
  anonymous.write(Buffer.of(4, 0, 0, 0, 5, 0, 0, 0, 0));
  await expect(once(anonymous, 'data')).rejects.toThrow(/certificate required|ECONNRESET|EPIPE/);
  const client = await connect({ sslOptions: { ...sslOptions, ...sim.certificates.client } });
  expect((await client.execute('SELECT key FROM system.local')).first().key).toBe('local');
});

test('a tap fails a statement before its effect, or holds its reply after it', async () => {
  const { sim, connect } = await simulate({ datacenters: { dc1: 1 } });
  sim.createTable('shop.orders');
  const client = await connect();
  sim.cql.fail(/^INSERT/);
  await expect(client.execute(INSERT, ['a', '1'])).rejects.toThrow('injected failure');
  const gate = sim.cql.holdReply(/^INSERT/);
  const reply = client.execute(INSERT, ['b', '2']);
  await gate.reached();
  sim.assertRows('shop.orders', { b: '2' });
  gate.release();
  await reply;
});
