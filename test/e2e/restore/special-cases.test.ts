import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { DeployedClusterOptions } from '../../support/deployment-cluster.ts';
import { useDeployment } from '../../support/deployment.ts';
import { startNativeStore } from '../../support/storage/native-store.ts';
import { temporaryDirectory } from '../../support/test-server.ts';
import { callAlternator as call } from './alternator.ts';
import {
  backUp,
  BOTH,
  copyBucket,
  createShop,
  editJson,
  inflateBackup,
  loadedSSTables,
  ORDERS,
  refusal,
  schemaOf,
  SMALL,
  startAgain,
} from './shop.ts';

// Only root can play nodes that run as another user than their agents, and refuse the agents' files.
const uid = process.getuid?.() === 0 ? 4242 : undefined;
const d = useDeployment({ nodes: 2, scylla: { ...SMALL, generations: 'integer', uid } });

async function cluster(options: DeployedClusterOptions) {
  const added = await d.addCluster({ ...options, scylla: { ...SMALL, ...options.scylla } });
  onTestFinished(() => added.destroy());
  return added;
}

describe('a 1-1 restore', () => {
  const place = ({ dc, rack, hostId }: any) => ({ dc, rack, host_id: hostId });

  it("gives each twin its own node's files of an older tag, and resumes", async () => {
    const rows = createShop(d, 1);
    d.sim.createTable('metrics.samples', { replication: 1, tablets: true });
    const backup = await backUp(d);
    const huge = copyBucket(d);
    inflateBackup(huge);
    // The same file names, with other rows.
    d.sim.execute(`TRUNCATE ${ORDERS}`);
    for (const node of d.sim.nodes) await d.sim.restartNode(node);
    d.sim.write(ORDERS, Object.fromEntries(Object.keys(rows).map((key) => [key, 'newer'])));
    await backUp(d);
    expect(copyBucket(d).files(/Data\.db\.sm_/), 'displaced files').not.toEqual([]);

    const nodes = d.sim.nodes.map(({ tokens }) => ({ tokens }));
    const twin = await cluster({ datacenters: { dc9: 2 }, scylla: { nodes, uid } });
    await twin.runTask('restore', { ...backup, restore_schema: true, dc_mapping: { dc1: 'dc9' } });
    const schema = schemaOf(twin);
    const mapping = (...targets: number[]) =>
      targets.map((to, from) => ({
        source: place(d.sim.node(from)),
        target: place(twin.sim.node(to)),
      }));
    const properties = {
      ...backup,
      source_cluster_id: d.id,
      keyspace: ['shop'],
      nodes_mapping: mapping(0, 1),
    };

    for (const [wrong, message] of [
      [{ nodes_mapping: mapping(1, 0) }, 'has other tokens than'],
      [{ nodes_mapping: mapping(0) }, 'the cluster 2 and the mapping 1'],
      [{ nodes_mapping: mapping(0, 0) }, 'is paired with more than one'],
      [{ location: huge.location }, 'not enough disk space on 127.'],
      [{ keyspace: ['*'] }, 'keyspace metrics uses tablets'],
    ] as const) {
      expect(await refusal(twin, { ...properties, ...wrong }, '1_1_restore')).toContain(message);
    }

    const dryRun = ['-L', d.location, '-T', backup.snapshot_tag, '--restore-tables', '--dry-run'];
    expect(await twin.sctoolOk('restore', ...dryRun)).not.toContain('1-1-restore');
    const [, hinted] = /without streaming: sctool (.*)/.exec(
      await twin.sctoolOk('restore', ...dryRun, '-K', 'shop'),
    )!;
    expect(await twin.sctoolOk(...hinted!.split(' '), '--dry-run')).toContain(
      'Adopted without streaming',
    );

    const gate = twin.sim.loads.hold(({ node }) => node === twin.sim.node(1));
    const file = join(temporaryDirectory(), 'nodes.txt');
    const lines = mapping(0, 1).map((pair) =>
      [pair.source, pair.target].map((node) => Object.values(node).join(':')).join('='),
    );
    writeFileSync(file, `\uFEFF${lines.join('\r\n')}`, 'utf16le');
    writeFileSync(`${twin.sim.tableDirectory(ORDERS, twin.sim.node(0))}/upload/stray`, '');
    const flags = ['-L', d.location, '-T', backup.snapshot_tag, '-K', 'shop'];
    const source = ['--source-cluster-id', d.id, '--nodes-mapping', file];
    const task = (await twin.sctoolOk('restore', '1-1-restore', ...flags, ...source)).trim();
    await gate.reached();
    await twin.waitFor(task, ({ progress }) => progress.tables[0].restored > 0);
    const { run } = await twin.progress(task);
    await d.server.kill();
    gate.release();
    await d.server.start();
    const { progress } = await twin.waitForStatus(task, 'DONE', { after: run.id });

    twin.sim.assertRows(ORDERS, rows);
    expect(schemaOf(twin)).toEqual(schema);
    expect(loadedSSTables(twin.sim.loads.log)).toHaveLength(4);
    expect(twin.sim.rest.log.filter(({ text }) => text.includes('load_and_stream'))).toEqual([]);
    expect(progress).toMatchObject({
      tables: [{ table: 'orders', status: 'done' }],
      views: [
        { view: 'orders_value_idx_index', status: 'done' },
        { view: 'by_value', status: 'done' },
      ],
    });
  });
});

describe('a table with CDC', () => {
  it('comes back with an empty log, which is skipped with a notice', async () => {
    const LOG = 'audited.events_scylla_cdc_log';
    d.sim.createTable('audited.events', { replication: 2 });
    d.sim.execute(`ALTER TABLE audited.events WITH cdc = {'enabled': 'true'}`);
    d.sim.write('audited.events', { key: 'value' });
    d.sim.createTable('audited.stand_in');
    d.sim.write('audited.stand_in', { key: 'change' });
    const { snapshot_tag } = await backUp(d, { keyspace: ['audited'] });
    // Older releases of ScyllaDB Manager backed the log up.
    const { location, files } = copyBucket(d);
    for (const path of files(/_manifest\.json\.gz$/))
      editJson(path, (text) => text.replaceAll('"stand_in"', '"events_scylla_cdc_log"'));
    const backup = { location, snapshot_tag };
    const schema = schemaOf(d);
    d.sim.execute('DROP KEYSPACE audited');

    const { run } = await d.runTask('restore', { ...backup, ...BOTH, keyspace: ['audited'] });
    d.sim.assertRows('audited.events', { key: 'value' });
    expect(schemaOf(d)).toEqual(schema);
    expect(d.sim.loads.matching(LOG)).toEqual([]);
    expect(run.notices.join()).toContain(`${LOG} is skipped`);
  });
});

describe('a native restore', () => {
  it('has the database fetch what it can, and the agent the rest', async () => {
    const { agentConfig, objectStores } = await startNativeStore();
    const c = await cluster({ nodes: 1, agentConfig, scylla: { objectStores } });
    const rows = createShop(c, 1);
    c.sim.createTable('shop.numbered', { replication: 1 });
    c.sim.placeSSTable('shop.numbered', c.sim.node(0), Buffer.from('opaque'), { generation: '7' });
    const location = ['s3:native/under/a/prefix'];
    const restore = { ...(await backUp(c, { location })), location, ...BOTH };
    c.sim.execute('DROP KEYSPACE shop');

    expect(await refusal(c, { ...restore, method: 'native' })).toMatch(
      /-7-big of shop.numbered is numbered/,
    );
    const { progress } = await c.runTask('restore', { ...restore, method: 'auto' });
    c.sim.assertRows(ORDERS, rows);
    const ways = new Set(c.sim.loads.log.map(({ table, source }) => `${table} from ${source}`));
    expect(ways).toEqual(new Set(['orders from bucket', 'numbered from upload']));
    expect(progress.restored).toBe(progress.size);
  });
});

describe('Alternator tables', () => {
  it('come back through their own API, and go again if the rest of the schema fails', async () => {
    const c = await cluster({ nodes: 1, scylla: { alternator: {} } });
    const TableName = 'my.pets';
    const key = (AttributeName: string) => [{ AttributeName, KeyType: 'HASH' }];
    const Tags = [{ Key: 'team', Value: 'zoo' }];
    await call(c, 'CreateTable', {
      TableName,
      Tags,
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: key('id'),
      AttributeDefinitions: ['id', 'owner'].map((AttributeName) => ({
        AttributeName,
        AttributeType: 'S',
      })),
      GlobalSecondaryIndexes: [
        { IndexName: 'by_owner', KeySchema: key('owner'), Projection: { ProjectionType: 'ALL' } },
      ],
    });
    const TimeToLiveSpecification = { Enabled: true, AttributeName: 'until' };
    await call(c, 'UpdateTimeToLive', { TableName, TimeToLiveSpecification });
    c.sim.placeSSTable(
      `alternator_${TableName}.${TableName}`,
      c.sim.node(0),
      Buffer.from('opaque'),
    );
    createShop(c, 1);
    const backup = await backUp(c);
    await call(c, 'DeleteTable', { TableName });
    c.sim.execute('DROP KEYSPACE shop');

    c.sim.cql.fail(/^CREATE INDEX/);
    const task = await c.startTask('restore', { ...backup, ...BOTH });
    await c.waitForStatus(task, 'ERROR');
    expect((await call(c, 'ListTables', {})).TableNames).toEqual([]);

    // With only the Alternator table, which is lost again between two runs.
    const endFailures = c.sim.cql.fail(/^ALTER/, { times: Infinity });
    const alone = await c.startTask('restore', { ...backup, ...BOTH, keyspace: ['alternator_*'] });
    await c.waitForStatus(alone, 'ERROR');
    endFailures();
    await call(c, 'DeleteTable', { TableName });

    const { progress } = await startAgain(c, alone);
    const { Table } = await call(c, 'DescribeTable', { TableName });
    expect(Table.GlobalSecondaryIndexes).toMatchObject([{ IndexName: 'by_owner' }]);
    expect((await call(c, 'ListTagsOfResource', { ResourceArn: Table.TableArn })).Tags).toEqual(
      expect.arrayContaining(Tags),
    );
    expect(await call(c, 'DescribeTimeToLive', { TableName })).toMatchObject({
      TimeToLiveDescription: { TimeToLiveStatus: 'ENABLED', AttributeName: 'until' },
    });
    expect(progress.views).toContainEqual(
      expect.objectContaining({ view: 'my.pets:by_owner', status: 'SUCCESS' }),
    );
    expect(c.sim.loads.log.map(({ table }) => table)).toContain(TableName);
  });
});

describe('a cluster with logins, where one agent cannot read the bucket', () => {
  it('names the permissions that are missing, then loads through the other node', async () => {
    const c = await cluster({ nodes: 2, login: true });
    const rows = createShop(c);
    const restore = { ...(await backUp(c)), restore_tables: true };
    c.sim.execute(`TRUNCATE ${ORDERS};
      CREATE ROLE limited WITH LOGIN = true AND PASSWORD = 'secret';
      GRANT SELECT ON ALL KEYSPACES TO limited`);
    await c.sctoolOk('cluster', 'update', '--username', 'limited', '--password', 'secret');
    expect(await refusal(c, restore)).toContain(
      `GRANT ALTER ON TABLE "shop"."orders" TO 'limited'`,
    );

    c.sim.execute('GRANT ALTER ON KEYSPACE shop TO limited');
    await c.agents[0]!.configure({ localstorage: { path: temporaryDirectory() } });
    await c.agents[0]!.restart();
    const { run, progress } = await c.runTask('restore', restore);
    c.sim.assertRows(ORDERS, rows);
    expect(run.notices.join()).toContain('only 1 of 2 nodes can read');
    expect(progress.hosts).toMatchObject([{ host: c.sim.node(1).address }]);
  });
});
