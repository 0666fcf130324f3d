import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { ScyllaClusterOptions } from '../../../sandbox/scylla/cluster.ts';
import { nodeConfig } from '../../../sandbox/scylla/node-config.ts';
import { setLevel } from '../../../sandbox/scylla/disk/statistics.ts';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import { backUp, BOTH, ORDERS, refusal, SMALL, startAgain } from './shop.ts';

const d = useDeployment({ nodes: 1, scylla: SMALL });
const ROWS = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`k${n}`, 'v']));
const TABLES = { restore_tables: true };

function cluster(scylla: ScyllaClusterOptions, nodes = 1) {
  const datacenters = { dc1: nodes };
  return addLightCluster(d, { datacenters, scylla: { ...SMALL, ...scylla } });
}

function fillOrders({ sim }: DeployedCluster, options: object = {}) {
  sim.createTable(ORDERS, { replication: 1, ...options });
  sim.write(ORDERS, ROWS);
}

describe('a restore into tablets', () => {
  it.each([
    ['2025.1.10', [/two at a time/, /balancing is paused/], '2025.1.11'],
    ['2025.2.4', [/two at a time/], '2025.2.5'],
    ['2025.1.11', [], ''],
  ] as const)('on %s outlasts a split, and says what it costs', async (release, notices, fixed) => {
    const c = await cluster({ release });
    fillOrders(c, { tablets: true });
    const backup = await backUp(c, { keyspace: ['shop'] });
    c.sim.execute(`TRUNCATE ${ORDERS}`);
    c.sim.loads.on(() => void c.sim.splitTablets(ORDERS));

    const { run } = await c.runTask('restore', { ...backup, ...TABLES });
    c.sim.assertRows(ORDERS, ROWS);
    expect(c.sim.loads.log.map(({ outcome }) => outcome)).toEqual(['done']);
    expect(c.sim.balancing).toBe(true);
    expect(
      (run.notices ?? []).filter((text: string) => text.includes(`(fixed in ${fixed}`)),
    ).toEqual(notices.map((notice) => expect.stringMatching(notice)));
  });
});

describe('a native restore of leveled SSTables', () => {
  it.each([
    ['2026.2', ['bucket', 'upload']],
    ['2026.3.0', ['bucket']],
  ] as const)('on %s loads from %j', async (release, sources) => {
    const s3 = new FakeS3();
    await s3.start();
    onTestFinished(() => s3.stop());
    await s3.createBucket('native');
    const { access_key_id: accessKeyId, secret_access_key: secretAccessKey } = s3.config.s3;
    const objectStores = [{ url: s3.url, accessKeyId, secretAccessKey }];
    const scylla = { ...SMALL, release, objectStores };
    const c = await d.addCluster({ nodes: 1, agentConfig: s3.config, scylla });
    onTestFinished(() => c.destroy());
    fillOrders(c);
    c.sim.flush(ORDERS);
    const directory = c.sim.tableDirectory(ORDERS, c.sim.node(0));
    setLevel(
      join(
        directory,
        readdirSync(directory).find((name) => /Statistics/.test(name))!,
      ),
      2,
    );
    c.sim.write(ORDERS, { late: 'v' });
    const location = ['s3:native'];
    const backup = await backUp(c, { location, keyspace: ['shop'] });
    const restore = { ...backup, location, ...TABLES };
    c.sim.execute(`TRUNCATE ${ORDERS}`);

    if (sources.length > 1)
      expect(await refusal(c, { ...restore, method: 'native' })).toMatch(/level 2.*--method auto/);
    await c.runTask('restore', { ...restore, method: 'auto' });
    c.sim.assertRows(ORDERS, { ...ROWS, late: 'v' });
    expect(c.sim.loads.log.map(({ source }) => source).sort()).toEqual(sources);
  });
});

describe('tables that no snapshot can hold', () => {
  it('are left out, and the run, the list, the report and a restore say so', async () => {
    const c = await cluster({});
    fillOrders(c);
    c.sim.execute(`
      CREATE TABLE shop.carts (key text PRIMARY KEY, value text) WITH storage_engine = 'logstor';
      CREATE KEYSPACE cold WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 1}
        AND storage = {'type': 'S3', 'bucket': 'b', 'endpoint': 'e'};
      CREATE TABLE cold.logs (key text PRIMARY KEY, value text)`);
    const lacks = expect.arrayContaining([
      expect.stringMatching(/lacks the data of cold.logs: .* S3 or GCS/),
      expect.stringMatching(/lacks the data of shop.carts: a logstor table/),
    ]);
    const location = [c.location];
    expect(await refusal(c, { location, keyspace: ['cold'] }, 'backup')).toMatch(/hold no table/);

    const task = await c.startTask('backup', { location }, { schedule: { cron: '0 0 1 1 *' } });
    await c.apiOk('PUT', `task/${task}/start`);
    const { run, progress } = await c.waitForStatus(task, 'DONE');
    expect(run.notices).toEqual(lacks);
    expect(await c.sctoolOk('backup', 'list')).toContain('[LACKS TABLES: cold.logs, shop.carts]');
    const [report] = (await c.apiOk('GET', `/report?cluster=${c.id}`)).clusters;
    expect(report.problems.map(({ message }: any) => message)).toEqual(lacks);
    expect(report.uncovered_tables).toEqual(['cold.logs', 'shop.carts']);

    const backup = { location, snapshot_tag: progress.snapshot_tag };
    expect(await refusal(c, { ...backup, ...TABLES, keyspace: ['shop.carts'] })).toMatch(
      /lacks the data of shop.carts/,
    );
    c.sim.execute('DROP KEYSPACE shop; DROP KEYSPACE cold');
    expect((await c.runTask('restore', { ...backup, ...BOTH })).run.notices).toEqual(lacks);
    c.sim.assertRows(ORDERS, ROWS);

    c.sim.execute(`DROP TABLE ${ORDERS};
      CREATE TABLE ${ORDERS} (key text PRIMARY KEY, value text) WITH storage_engine = 'logstor'`);
    expect(await refusal(c, { ...backup, ...TABLES })).toMatch(/cannot be loaded .*shop.orders/);
  });
});

describe('a keyspace on its way from vnodes to tablets', () => {
  it('is backed up with balancing paused, and takes no restore', async () => {
    const c = await cluster({});
    fillOrders(c);
    const url = `${c.sim.restUrl()}/storage_service/vnode_tablet_migrations/keyspaces/shop`;
    await fetch(url, { method: 'POST' });
    const backup = await backUp(c, { keyspace: ['shop'] });
    expect(c.sim.rest.matching('balancing?enabled=false')).toHaveLength(1);
    expect(await refusal(c, { ...backup, ...TABLES })).toMatch(/shop is being migrated/);
  });
});

describe('a tablet that leaves its node while the nodes take their snapshots', () => {
  it.each([
    [1, 'ERROR', /tablets of shop.orders moved .* may lack their rows/],
    [2, 'DONE', /tablets of shop.orders moved .* fewer copies/],
  ])('with %i replica(s) ends the backup in %s', async (replication, status, text) => {
    const c = await cluster({}, 3);
    fillOrders(c, { tablets: true, replication });
    const gate = c.sim.rest.hold('POST /storage_service/snapshots', { times: 1 });
    const task = await c.startTask('backup', { location: [c.location], keyspace: ['shop'] });
    await gate.reached();
    // A decommission does not heed the balancing switch.
    c.sim.setBalancing(true);
    c.sim.splitTablets(ORDERS);
    c.sim.migrateTablet(ORDERS, 3);
    c.sim.setBalancing(false);
    gate.release();
    const { run } = await c.waitForStatus(task, status);
    expect([run.cause, run.notices].join()).toMatch(text);
    c.sim.setBalancing(true);
  });
});

describe('a replica whose disk is critically full', () => {
  it('is named when loads fail, and before another restore begins', async () => {
    const c = await cluster({});
    fillOrders(c);
    const restore = { ...(await backUp(c, { keyspace: ['shop'] })), ...TABLES };
    const node = c.sim.node(0);
    const gate = c.sim.loads.hold('', { times: 1 });
    const task = await c.startTask('restore', restore);
    await gate.reached();
    nodeConfig(node).criticalDiskUse = 0;
    await c.sim.restartNode(node);

    const text = `${node.address} refuses streamed rows, since its disk is more than 0% full`;
    expect((await c.waitForStatus(task, 'ERROR')).run.cause).toContain(text);
    expect(await refusal(c, restore)).toContain(text);

    nodeConfig(node).criticalDiskUse = 0.98;
    await c.sim.restartNode(node);
    await startAgain(c, task);
  });
});

describe('a release that is newer than those we know', () => {
  it('gets a notice in the status, a backup and a restore', async () => {
    const c = await cluster({ release: '2031.1.0' });
    fillOrders(c);
    const notice = expect.stringContaining('ScyllaDB 2031.1.0 is newer');
    expect(await c.sctoolOk('status')).toEqual(notice);
    const location = [c.location];
    const { run, progress } = await c.runTask('backup', { location, keyspace: ['shop'] });
    expect(run.notices).toContainEqual(notice);
    const restore = { location, snapshot_tag: progress.snapshot_tag, ...TABLES };
    expect((await c.runTask('restore', restore)).run.notices).toContainEqual(notice);
  });
});
