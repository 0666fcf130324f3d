import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MiB } from '../../common/byte-size.ts';
import {
  startDeployment,
  useDeployment,
  waitUntil,
  type Deployment,
} from '../support/deployment.ts';
import { FakeS3 } from '../support/storage/fake-s3.ts';

let bucketCount = 0;

function newBucket(d: Deployment) {
  const name = `bucket-${++bucketCount}`;
  const root = join(d.storageDir, name);
  mkdirSync(root);
  const keys = (part = '') =>
    readdirSync(root, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .filter((path) => path.includes(part));
  const readJson = (part: string) =>
    JSON.parse(gunzipSync(readFileSync(keys(part)[0]!)).toString());
  return { location: [`localstorage:${name}`], root, keys, readJson };
}

const snapshotsOf = (d: Deployment) => d.sim.nodes.flatMap((node) => d.sim.snapshots(node));

describe('on ScyllaDB', () => {
  const s3 = new FakeS3();
  beforeAll(() => s3.start());
  afterAll(() => s3.stop());
  const d = useDeployment(() => {
    const {
      endpoint: url,
      access_key_id: accessKeyId,
      secret_access_key: secretAccessKey,
    } = s3.config.s3;
    return {
      nodes: 2,
      release: '2025.3',
      agentConfig: s3.config,
      scylla: { alternator: {}, objectStores: [{ url, accessKeyId, secretAccessKey }] },
    };
  });
  beforeAll(() => {
    d.sim.createTable('shop.orders', { replication: 2 });
    d.sim.createTable('metrics.samples', { replication: 1, tablets: true });
    d.sim.execute('CREATE INDEX by_value ON shop.orders (value)');
    for (const table of ['shop.orders', 'metrics.samples'])
      d.sim.write(table, { a: '1', b: '2', c: '3', d: '4' });
  });

  test('sctool backs up, reuses, lists, shows files and deletes', async () => {
    const bucket = newBucket(d);
    const where = ['-L', bucket.location[0]!];

    expect(await d.sctoolOk('backup', ...where, '--dry-run', '--show-tables')).toContain(
      'shop (orders)',
    );
    const task = await d.sctoolOk('backup', ...where, '--wait');
    const first = (await d.progress(task)).progress;
    const second = (await d.runTask('backup', { location: bucket.location, keyspace: ['shop'] }))
      .progress;

    expect(first).toMatchObject({
      stage: 'DONE',
      uploaded: first.size,
      skipped: 0,
      hosts: [{}, {}],
    });
    expect(second.hosts[0].keyspaces[0]).toMatchObject({ keyspace: 'shop', uploaded: 0 });
    expect(second.skipped).toBeGreaterThan(0);
    expect(await d.sctoolOk('backup', 'list', ...where)).toMatch(
      new RegExp(`${first.snapshot_tag} \\(.*, 2 nodes\\)\n`),
    );
    const files = (await d.sctoolOk('backup', 'files', ...where, '-T', first.snapshot_tag))
      .trim()
      .split('\n');
    expect(files.length).toBeGreaterThan(10);
    for (const line of files)
      expect(existsSync(join(d.storageDir, /:\/\/(\S+)/.exec(line)![1]!)), line).toBe(true);
    const { schema } = await d.apiOk(
      'GET',
      `backups/schema?location=${where[1]}&snapshot_tag=${first.snapshot_tag}`,
    );
    expect(schema.map((row: any) => row.cql_stmt)).toContainEqual(
      expect.stringContaining('CREATE INDEX by_value'),
    );

    await d.sctoolOk(
      'backup',
      'delete',
      ...where,
      '-T',
      `${first.snapshot_tag},${second.snapshot_tag}`,
    );
    expect(bucket.keys()).toEqual([]);
    expect(await d.apiOk('GET', `backups?locations=${where[1]}`)).toBeNull();
    expect(snapshotsOf(d)).toEqual([]);
  });

  test('a missing bucket and an unknown keyspace or tag each give one clear line', async () => {
    const mistakes: [string[], RegExp][] = [
      [['-L', 'localstorage:typo'], /localstorage:typo.*does not exist/],
      [['list', '-L', 's3:typo'], /s3:typo.*does not exist/],
      [
        ['-L', d.location, '-K', 'shopp'],
        /no keyspace matched criteria shopp; the cluster has metrics, shop/,
      ],
      [
        ['files', '-L', d.location, '-T', 'sm_20200101000000UTC'],
        /backup sm_20200101000000UTC not found/,
      ],
      [['delete', '-L', d.location, '-T', 'yesterday'], /invalid snapshot tag "yesterday"/],
    ];
    for (const [args, message] of mistakes) {
      const { code, stderr } = await d.sctool('backup', ...args);
      expect(code).toBe(1);
      expect(
        stderr
          .trim()
          .split('\n')
          .filter((line) => !line.startsWith('Trace ID')),
      ).toEqual([expect.stringMatching(message)]);
    }
    expect(existsSync(join(d.storageDir, 'typo'))).toBe(false);
    expect(snapshotsOf(d)).toEqual([]);
  });

  test('tablets stand still from before the first snapshot to after the last, and no longer', async () => {
    const pause = d.sim.rest.hold('balancing?enabled=false');
    const snapshot = d.sim.rest.hold(/POST .*snapshots.*metrics/);
    const schema = d.sim.cql.hold(
      (event) => event.text.startsWith('DESCRIBE') && snapshotsOf(d).length > 0,
    );
    const task = await d.startTask('backup', { location: newBucket(d).location });

    await pause.reached();
    expect(snapshotsOf(d)).toEqual([]);
    pause.release();
    await snapshot.reached();
    expect(d.sim.migrateTablet('metrics.samples', 0)).toBe(false);
    snapshot.release();
    await schema.reached();
    expect(d.sim.balancing).toBe(true);
    schema.release();
    await d.waitForStatus(task, 'DONE');
  });

  test('balancing stays off if the operator had it off', async () => {
    d.sim.setBalancing(false);
    await d.runTask('backup', { location: newBucket(d).location });

    expect(d.sim.balancing).toBe(false);
    d.sim.setBalancing(true);
  });

  test('a server that dies in the snapshot turns balancing back on and leaves no snapshot', async () => {
    const bucket = newBucket(d);
    const snapshot = d.sim.rest.holdReply(/POST .*snapshots.*metrics/);
    const task = await d.startTask('backup', { location: bucket.location });
    await snapshot.reached();
    const { run } = await d.progress(task);

    await d.server.kill();
    snapshot.release();
    expect(d.sim.balancing).toBe(false);
    await d.server.start();

    await d.waitForStatus(task, 'DONE', { after: run.id });
    expect([d.sim.balancing, snapshotsOf(d)]).toEqual([true, []]);
    expect(bucket.keys('_manifest.json.gz')).toHaveLength(2);
  });

  test('a schema that cannot be read after the snapshot fails the run', async () => {
    const bucket = newBucket(d);
    d.sim.cql.fail((event) => event.text.startsWith('DESCRIBE') && snapshotsOf(d).length > 0);

    const { run } = await d.waitForStatus(
      await d.startTask('backup', { location: bucket.location }),
      'ERROR',
    );

    expect(run.cause).toMatch(/^cannot read the schema: .*--skip-schema/);
    expect([bucket.keys(), snapshotsOf(d)]).toEqual([[], []]);
  });

  test.each([
    ['ALTER TABLE redone.t ADD added int', 'DONE', 'added int'],
    [
      'DROP TABLE redone.t; CREATE TABLE redone.t (key text PRIMARY KEY, value text)',
      'DONE',
      'value text',
    ],
    [
      'DROP TABLE redone.t; CREATE TABLE redone.t (id int PRIMARY KEY)',
      'ERROR',
      'redone.t was dropped',
    ],
  ])(
    'the saved schema fits the snapshot, or the run fails, after %s',
    async (change, status, text) => {
      const bucket = newBucket(d);
      d.sim.createTable('redone.t', { replication: 2 });
      const schema = d.sim.cql.hold(
        (event) => event.text.startsWith('DESCRIBE') && snapshotsOf(d).length > 0,
      );
      const task = await d.startTask('backup', { location: bucket.location, keyspace: ['redone'] });
      await schema.reached();
      d.sim.execute(change);
      schema.release();

      const { run } = await d.waitForStatus(task, status);
      const saved = () =>
        bucket.readJson('_schema_with').find((row: any) => row.name === 't').cql_stmt;
      expect(status === 'DONE' ? saved() : run.cause).toContain(text);
      expect(snapshotsOf(d)).toEqual([]);
      d.sim.execute('DROP KEYSPACE redone');
    },
  );

  test("Alternator's tables are saved with their tags and TTL", async () => {
    const bucket = newBucket(d);
    const send = async (action: string, input: object) => {
      const reply = await fetch(`http://${d.sim.node(0).address}:${d.sim.ports.alternator}/`, {
        method: 'POST',
        headers: {
          'content-type': 'application/x-amz-json-1.0',
          'x-amz-target': `DynamoDB_20120810.${action}`,
        },
        body: JSON.stringify({ TableName: 'users', ...input }),
      });
      expect(reply.status, await reply.text()).toBe(200);
    };
    const tag = { Key: 'team', Value: 'web' };
    await send('CreateTable', {
      KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
      AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'S' }],
      BillingMode: 'PAY_PER_REQUEST',
      Tags: [tag],
    });
    await send('UpdateTimeToLive', {
      TimeToLiveSpecification: { AttributeName: 'until', Enabled: true },
    });

    await d.runTask('backup', { location: bucket.location });

    expect(bucket.readJson('_alternator_schema').tables).toMatchObject([
      {
        describe: { TableName: 'users', CreationDateTime: expect.stringMatching(/^\d{4}-.*Z$/) },
        tags: expect.arrayContaining([tag]),
        ttl: { AttributeName: 'until', TimeToLiveStatus: 'ENABLED' },
      },
    ]);
    await send('DeleteTable', {});
  });

  test('--method native has the node send new SSTables, and the agent those whose name is taken', async () => {
    await s3.createBucket('native');
    const objects = s3.buckets.get('native')!;
    const properties = { location: ['s3:native/team'], keyspace: ['reused'], skip_schema: true };
    d.sim.createTable('reused.names', { replication: 2 });
    const place = (generation: number) =>
      d.sim.placeSSTable('reused.names', d.sim.node(0), randomBytes(64), { generation });
    place(1);

    const first = await d.runTask('backup', { ...properties, method: 'native' });
    expect(d.sim.transfers.log).toHaveLength(1);
    expect(first.progress.uploaded).toBe(first.progress.size);
    place(1);
    place(2);
    const second = await d.runTask('backup', { ...properties, method: 'auto' });

    expect(d.sim.transfers.log).toHaveLength(2);
    expect(second.run.notices).toEqual([
      expect.stringContaining('the agent uploaded SSTables of reused.names itself'),
    ]);
    expect([...objects.keys()]).toContainEqual(
      expect.stringMatching(`-1-big-Data.db.${second.progress.snapshot_tag}$`),
    );
    await d.sctoolOk(
      'backup',
      'validate',
      '-L',
      's3:native/team',
      '--read-data',
      '--wait',
      '-r',
      '0',
    );
    d.sim.execute('DROP KEYSPACE reused');
  });

  test('--method native is refused where the node cannot reach the location', async () => {
    const task = { type: 'backup', properties: { location: [d.location], method: 'native' } };

    expect(await d.api('POST', 'tasks', task)).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining('works with s3 and gcs') },
    });
  });

  test('S3 Object Lock keeps a backup from being deleted, and its files from being displaced', async () => {
    await s3.createBucket('lockless');
    const lockless = {
      location: ['s3:lockless'],
      retention_days: 1,
      retention_lock_mode: 'locked',
    };
    const refused = await d.api('POST', 'tasks', {
      type: 'backup',
      enabled: true,
      properties: lockless,
    });
    expect(refused.body.message).toContain('must have Object Lock enabled');

    await s3.createBucket('vault', { locks: true });
    const properties = {
      location: ['s3:vault'],
      keyspace: ['shop'],
      retention_days: 1,
      retention_lock_mode: 'locked',
    };

    const { progress } = await d.runTask('backup', properties);

    const stored = [...s3.buckets.get('vault')!].filter(([key]) => key.startsWith('backup/'));
    expect(new Set(stored.map(([, object]) => object.retention?.locked))).toEqual(new Set([true]));
    const refusal = await d.api(
      'DELETE',
      `backups?locations=s3:vault&snapshot_tags=${progress.snapshot_tag}`,
    );
    expect(refusal).toMatchObject({
      status: 500,
      body: { message: expect.stringContaining('retention-locked') },
    });
  });

  test('after an agent is killed late in a limited upload, the next run keeps the tag and what was sent', async () => {
    const bucket = newBucket(d);
    d.sim.createTable('big.blobs', { replication: 2 });
    for (let count = 0; count < 12; count++)
      d.sim.placeSSTable('big.blobs', d.sim.node(0), randomBytes(MiB / 4));
    const properties = {
      location: bucket.location,
      keyspace: ['big'],
      skip_schema: true,
      rate_limit: ['1'],
    };
    const started = Date.now();
    const task = await d.startTask('backup', properties);
    await waitUntil('half of the upload', () => bucket.keys('Digest.crc32').length >= 6);

    await d.agents[0]!.kill();
    expect(Date.now() - started, '1.5 MiB at 1 MiB/s').toBeGreaterThan(1350);
    const failed = await d.waitForStatus(task, 'ERROR');
    expect(failed.run.cause).toContain(d.sim.node(0).address);
    const inodes = () =>
      bucket
        .keys('-big-')
        .filter((path) => /\.(db|txt|crc32)$/.test(path))
        .map((path) => `${path} ${statSync(path).ino}`);
    const before = inodes();
    await d.agents[0]!.start();
    await d.apiOk('PUT', `task/${task}/start`);

    const { progress } = await d.waitForStatus(task, 'DONE', { after: failed.run.id });
    expect(progress.snapshot_tag).toBe(failed.progress.snapshot_tag);
    expect(inodes()).toEqual(expect.arrayContaining(before));
    expect(bucket.keys('Digest.crc32')).toHaveLength(12);
    expect(snapshotsOf(d)).toEqual([]);
    d.sim.execute('DROP KEYSPACE big');
  });
});

test('a cluster that wants a login which was not given is backed up only with --skip-schema', async () => {
  const d = await startDeployment({
    nodes: 1,
    login: true,
    register: { username: '', password: '' },
  });
  d.sim.createTable('shop.orders', { replication: 1, tablets: true });
  const bucket = newBucket(d);

  const { code, stderr } = await d.sctool('backup', '-L', bucket.location[0]!);
  expect(code).toBe(1);
  expect(stderr).toMatch(/--username and --password.*--skip-schema/);

  const { run } = await d.runTask('backup', { location: bucket.location, skip_schema: true });
  expect(run.notices).toContainEqual(
    expect.stringContaining('tablet balancing is assumed to have been on'),
  );
  expect(bucket.keys('schema')).toEqual([]);
});

test("ScyllaDB 5.4's schema is saved as SSTables", async () => {
  const d = await startDeployment({ nodes: 1, release: '5.4' });
  d.sim.createTable('shop.orders', { replication: 1 });
  d.sim.execute('CREATE INDEX by_value ON shop.orders (value)');
  const bucket = newBucket(d);

  await d.runTask('backup', { location: bucket.location, keyspace: ['shop'] });

  const { schema, index } = bucket.readJson('_manifest.json.gz');
  expect(schema).toBe('');
  expect(index.filter((entry: any) => entry.keyspace === 'shop')).toMatchObject([
    { table: 'orders' },
  ]);
  expect(bucket.keys('/keyspace/system_schema/')).toContainEqual(expect.stringMatching(/Data.db$/));
});
