import { readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { backUp, copyBucket, editOrders, ORDERS } from '../e2e/restore/shop.ts';
import { useDeployment, waitUntil } from '../support/deployment.ts';

const d = useDeployment({
  engine: 'cassandra',
  nodes: 1,
  cassandra: { yaml: { auto_snapshot: true, tombstone_failure_threshold: 2000 } },
});
const keyspace = ['shop'];

async function insert(keys: number[]) {
  const query = `INSERT INTO ${ORDERS} (key, value) VALUES (?, ?)`;
  const client = await d.cqlClient();
  for (const key of keys) await client.execute(query, [`k${key}`, `v${key}`], { prepare: true });
}

function loseSSTable(bucket: ReturnType<typeof copyBucket>, position: 0 | -1) {
  editOrders(bucket, (entry) => {
    const lost = entry.files
      .toSorted()
      .at(position)
      .replace(/[^-]*$/, '');
    const without = (list: unknown[]) => list.filter((_, at) => !entry.files[at].startsWith(lost));
    entry.drydock = { sizes: without(entry.drydock.sizes), crc32: without(entry.drydock.crc32) };
    entry.files = without(entry.files);
    entry.size = entry.drydock.sizes.reduce((sum: number, size: number) => sum + size, 0);
  });
}

it('a restore and a drill that silently lose 5% of the rows end in ERROR', async () => {
  await d.cql(
    "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 1}",
  );
  await d.cql(`CREATE TABLE ${ORDERS} (key text PRIMARY KEY, value text)`);
  // Through the write path, so that the load's own writes would show if they counted.
  await d.cql(
    `CREATE MATERIALIZED VIEW shop.by_value AS SELECT * FROM ${ORDERS} WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`,
  );
  const keys = Array.from({ length: 2000 }, (_, key) => key);
  await insert(keys.filter((key) => key % 20 > 0));
  await backUp(d, { keyspace, samples: 0 }).then(({ snapshot_tag }) =>
    d.sctoolOk('backup', 'delete', '-L', d.location, '-T', snapshot_tag),
  );
  await insert(keys.filter((key) => key % 20 === 0));
  const { snapshot_tag } = await backUp(d, { keyspace });

  const sound = await d.runTask('drill', { location: [d.location] });
  expect(sound.progress.verification.rows_found).toBeGreaterThan(200);
  const paths = readdirSync(d.sandbox.directory, { recursive: true, encoding: 'utf8' });
  expect(paths.filter((path) => /drydock_drill_[^/]*\/[^/]+$/.test(path))).not.toEqual([]);
  expect(paths.filter((path) => /drydock_drill_.*snapshots/.test(path))).toEqual([]);

  // No checksum or size shows that the second SSTable is gone.
  const bucket = copyBucket(d);
  loseSSTable(bucket, -1);
  await d.cql(`TRUNCATE ${ORDERS}`);
  const { location } = bucket;
  for (const [type, properties] of [
    ['drill', { location }],
    ['restore', { location, snapshot_tag, restore_tables: true }],
  ] as const) {
    const { run } = await d.waitForStatus(await d.startTask(type, properties), 'ERROR');
    expect(run.cause).toMatch(/\d+ of \d+ sampled rows of shop.orders are missing or wrong/);
  }
  expect(Number((await d.cql(`SELECT count(*) FROM ${ORDERS}`))[0].count)).toBe(1900);
});

it('verifies large values by their write times, and rows whose types and columns have changed since', async () => {
  await d.cql(
    "CREATE KEYSPACE odd WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}",
  );
  await d.cql('CREATE TYPE odd.place (city text)');
  await d.cql(
    'CREATE TABLE odd.t (k timestamp, c frozen<place>, big blob, gone int, home place, seen map<timestamp, int>, PRIMARY KEY (k, c))',
  );
  for (let at = 0; at < 10; at++) {
    const statement = `INSERT INTO odd.t (k, c, big, gone, home, seen) VALUES (${at}, {city: 'c${at}'}, 0x${'ab'.repeat(100_000)}, 1, {city: 'h'}, {${at}: 1})`;
    await d.cql(statement, [], { consistency: 1 });
  }
  const backup = await backUp(d, { keyspace: ['odd'] });
  for (const change of [
    'TRUNCATE odd.t',
    'ALTER TYPE odd.place ADD zip int',
    'ALTER TABLE odd.t DROP gone',
    'ALTER TABLE odd.t ADD added int',
  ])
    await d.cql(change);

  const { progress } = await d.runTask('restore', { ...backup, restore_tables: true });

  expect(progress.verification.tables).toMatchObject([{ result: 'verified' }]);
  expect(progress.verification.rows_found).toBeGreaterThan(5);
});

async function insertRange(table: string, partition: number, from: number, to: number, using = '') {
  const query = `INSERT INTO ${table} (p, c, v) VALUES (${partition}, ?, 1) ${using}`;
  const client = await d.cqlClient();
  const batch = Array.from({ length: to - from }, (_, at) => ({ query, params: [from + at] }));
  await client.batch(batch, { prepare: true, logged: false });
}

it('sees a loss at the front of partitions that stay wide, and none in rows behind tombstones', async () => {
  await d.cql(
    "CREATE KEYSPACE wide WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 1}",
  );
  for (const table of ['orders', 'queue'])
    await d.cql(
      `CREATE TABLE wide.${table} (p int, c int, v int, PRIMARY KEY (p, c)) WITH gc_grace_seconds = 0`,
    );
  await insertRange('wide.queue', 0, 0, 3000, 'USING TTL 1');
  await insertRange('wide.queue', 0, 3000, 3001);
  await insertRange('wide.orders', 0, 0, 300);
  const location = [`${d.location}/wide`];
  await backUp(d, { keyspace: ['wide'], samples: 0 });
  await insertRange('wide.orders', 0, 300, 600);
  await waitUntil('the queue to be readable', () =>
    d.cql('SELECT c FROM wide.queue LIMIT 1').then(
      ([row]) => row.c === 3000,
      () => false,
    ),
  );
  await backUp(d, { keyspace: ['wide'], location });

  const { run } = await d.runTask('drill', { location, keyspace: ['wide.queue'] });
  expect(run.notices).toEqual([
    expect.stringContaining('1 of 1 sampled rows of wide.queue could not be read'),
  ]);

  const bucket = copyBucket(d);
  loseSSTable(
    {
      ...bucket,
      files: (pattern) => bucket.files(pattern).filter((path) => path.includes('/wide/backup/')),
    },
    0,
  );
  const task = await d.startTask('drill', {
    location: [`${bucket.location[0]}/wide`],
    keyspace: ['wide.orders'],
  });
  expect((await d.waitForStatus(task, 'ERROR')).run.cause).toContain(
    '1 of 1 sampled rows of wide.orders are missing',
  );
});
