import { createHash } from 'node:crypto';
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { ClusterOptions } from '../../../sandbox/launcher/sandbox.ts';
import { branchNames } from '../../../sandbox/scylla/release.ts';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { hasSharedData, sharedData } from '../../support/shared-data.ts';
import { backUp, BOTH, createShop, ORDERS, refusal, schemaOf, SMALL, stagedFiles } from './shop.ts';

const SERVICE_LEVELS = 'system_distributed.service_levels';
const d = useDeployment({ nodes: 3, scylla: SMALL });

function cluster(options: Partial<ClusterOptions>) {
  return addLightCluster(d, { ...options, scylla: { ...SMALL, ...options.scylla } });
}

function dropAfterTest(...keyspaces: string[]) {
  onTestFinished(() =>
    keyspaces.forEach((name) => d.sim.execute(`DROP KEYSPACE IF EXISTS ${name}`)),
  );
}

describe('into another topology', () => {
  it('goes from 3 nodes to 5, and from vnodes to tablets', async () => {
    dropAfterTest('shop');
    const rows = createShop(d);
    const backup = await backUp(d);
    const five = await cluster({ datacenters: { dc1: 5 } });
    const loadsAtOnce: number[] = [];
    five.sim.loads.on(() => {
      loadsAtOnce.push(five.sim.loads.matching(({ outcome }) => outcome === 'running').length);
    });
    const endDelay = five.sim.loads.delay(ORDERS, 100);

    const { progress } = await five.runTask('restore', {
      ...backup,
      ...BOTH,
      batch_size: 1,
      parallel: 2,
    });
    five.sim.assertRows(ORDERS, rows);
    expect(schemaOf(five)).toEqual(schemaOf(d));
    expect(progress).toMatchObject({
      stage: 'DONE',
      restored: progress.size,
      downloaded: progress.size,
      repair_progress: { success_percentage: 100 },
      views: [{ status: 'SUCCESS' }, { status: 'SUCCESS' }],
    });
    expect(progress.hosts.length, 'nodes that got work, two at a time').toBe(5);
    expect(Math.max(...loadsAtOnce)).toBeLessThanOrEqual(2);
    expect(stagedFiles(five)).toEqual([]);
    endDelay();

    five.sim.execute('DROP KEYSPACE shop');
    five.sim.createTable(ORDERS, { replication: 3, tablets: true });
    await five.runTask('restore', { ...backup, restore_tables: true });
    five.sim.assertRows(ORDERS, rows);
    expect(five.sim.tombstoneGc(ORDERS)).toMatchObject({ mode: 'repair' });
  });

  it('goes from 6 nodes in two datacenters to 3 in a third', async () => {
    dropAfterTest('shop');
    const six = await cluster({ datacenters: { east: 3, west: 3 } });
    const rows = createShop(six, { east: 2, west: 3 });
    six.sim.createTable('eastern.notes', { replication: { east: 1 } });
    six.sim.write('eastern.notes', { only: 'here' });
    const [east, west] = ['localstorage:east', 'localstorage:west'];
    for (const dc of ['east', 'west']) mkdirSync(join(d.storageDir, dc));
    const saved = await backUp(six, { location: [`east:${east}`, `west:${west}`] });
    const backup = { ...saved, ...BOTH, location: [east, west], keyspace: ['shop'] };

    const eastern = { restore_schema: false, keyspace: ['eastern'], dc_mapping: { west: 'east' } };
    expect(await refusal(six, { ...backup, ...eastern })).toContain('100% of keyspace eastern');
    const partly = { ...backup, ...eastern, allow_partial: true };
    expect((await six.runTask('restore', partly)).run.notices).toContain(
      'these tables get no rows, since all their files are on nodes that are left out: eastern.notes',
    );

    six.sim.execute('DROP KEYSPACE shop');
    await six.runTask('restore', { ...backup, dc_mapping: { west: 'east' } });
    six.sim.assertRows(ORDERS, rows);
    expect(new Set(six.sim.loads.log.map(({ node }) => node.dc))).toEqual(new Set(['east']));

    expect(await refusal(d, { ...backup, location: [east] })).toMatch(
      /written to \S*localstorage:west, is missing from the given locations/,
    );
    expect(await refusal(d, backup)).toMatch(/replicated to datacenter east.*--dc-mapping/);
    expect(await refusal(d, { ...backup, dc_mapping: { east: 'north' } })).toContain(
      'has only dc1',
    );
    const { run } = await d.runTask('restore', { ...backup, dc_mapping: { east: 'dc1' } });
    d.sim.assertRows(ORDERS, rows);
    expect(schemaOf(d).join()).toMatch(/Strategy', 'dc1': '2'}/);
    expect(run.notices).toContain('--dc-mapping leaves out the files of west');
  });

  it('refuses to leave out a datacenter that alone has rows of a keyspace', async () => {
    const c = await cluster({ datacenters: { east: 2, west: 1 } });
    const rows = Object.fromEntries(Array.from({ length: 400 }, (_, at) => [`k${at}`, 'v']));
    for (const replicas of [1, 2]) {
      c.sim.execute(`CREATE KEYSPACE rf${replicas} WITH tablets = {'enabled': false} AND
        replication = {'class': 'SimpleStrategy', 'replication_factor': ${replicas}}`);
      c.sim.createTable(`rf${replicas}.t`);
      c.sim.write(`rf${replicas}.t`, rows);
    }
    const onlyWest = Object.keys(await c.rows('rf1.t', 2)).length / 4;
    const backup = { ...(await backUp(c)), restore_tables: true, dc_mapping: { east: 'east' } };
    c.sim.execute('TRUNCATE rf1.t; TRUNCATE rf2.t');

    const [, percent] = /: (\d+)% of keyspace rf1 is only on nodes/.exec(await refusal(c, backup))!;
    expect(Math.abs(Number(percent) - onlyWest)).toBeLessThan(10);
    await c.runTask('restore', { ...backup, keyspace: ['rf2'] });
    c.sim.assertRows('rf2.t', rows);
    const { run } = await c.runTask('restore', { ...backup, allow_partial: true });
    expect(run.notices.join()).toContain(`partial restore: ${percent}% of keyspace rf1`);

    // The only copy of some tablets in their datacenter is down during the backup.
    c.sim.execute('DROP KEYSPACE rf1');
    c.sim.createTable('thin.t', { replication: { east: 1, west: 1 }, tablets: true });
    c.sim.write('thin.t', rows);
    await c.sim.stopNode(c.sim.node(1));
    const thin = { ...backup, ...(await backUp(c, { keyspace: ['thin'] })), keyspace: ['thin'] };
    await c.sim.startNode(c.sim.node(1));
    expect(await refusal(c, thin)).toMatch(/: [1-9]\d% of table thin.t is only on nodes/);
    c.sim.execute('TRUNCATE thin.t');
    const whole = await c.runTask('restore', { ...thin, dc_mapping: {} });
    expect(whole.run.notices.join()).toContain('may lack acknowledged writes to thin');
    c.sim.assertRows('thin.t', rows);
  });
});

describe('on each release', () => {
  it.each(branchNames)('restores schema and tables on %s', async (release) => {
    const options = {
      datacenters: { dc1: 2 },
      release,
      scylla: { consistentClusterManagement: false },
    };
    let c = await cluster(options);
    const rows = createShop(c);
    c.sim.placeSSTable(SERVICE_LEVELS, c.sim.node(0), Buffer.from('opaque'));
    const schema = schemaOf(c);
    const backup = await backUp(c);
    c.sim.execute('DROP KEYSPACE shop');

    const hasSchemaInSSTables = release === '5.4' || release === '2024.1';
    if (hasSchemaInSSTables) {
      expect(await refusal(c, { ...backup, restore_schema: true })).toContain('into a new cluster');
      c = await cluster(options);
      const { run } = await c.runTask('restore', { ...backup, restore_schema: true });
      expect(run.notices.join()).toContain('rolling restart');
      for (const node of c.sim.nodes) await c.sim.restartNode(node);
    }
    const tables = await c.runTask('restore', {
      ...backup,
      restore_tables: true,
      restore_schema: !hasSchemaInSSTables,
    });
    c.sim.assertRows(ORDERS, rows);
    expect(tables.run.notices.join()).toMatch(/service levels are (not restored|restored only if)/);
    expect(c.sim.loads.matching(SERVICE_LEVELS)).toEqual([]);
    if (hasSchemaInSSTables) {
      await c.runTask('restore', { ...backup, restore_tables: true, keyspace: [SERVICE_LEVELS] });
      expect(c.sim.loads.matching(SERVICE_LEVELS)).toHaveLength(1);
    }
    expect(schemaOf(c)).toEqual(schema);
  });

  it('refuses schema files of 5.4 where Raft manages the schema', async () => {
    const c = await cluster({
      datacenters: { dc1: 1 },
      release: '5.4',
      scylla: { consistentClusterManagement: true },
    });
    createShop(c, 1);
    const backup = await backUp(c);
    c.sim.execute('DROP KEYSPACE shop');
    expect(await refusal(c, { ...backup, restore_schema: true })).toContain(
      'consistent_cluster_management off',
    );
  });
});

describe.skipIf(!hasSharedData)("ScyllaDB Manager's own backups", () => {
  const TAGS = ['sm_20261220064103UTC', 'sm_20261220064107UTC', 'sm_20261220064111UTC'];
  const sha256 = (path: string) => createHash('sha256').update(readFileSync(path)).digest('hex');

  /** The bytes of the tag's user tables, worked out from the bucket without the product's code. */
  function filesOf(root: string, tag: string): string[] {
    const paths = readdirSync(root, { recursive: true, encoding: 'utf8' });
    return paths
      .filter((path) => path.includes('/meta/') && path.includes(tag))
      .flatMap((path) => {
        const tree = path.replace('/meta/', '/sst/').replace(/[^/]+$/, '');
        return JSON.parse(gunzipSync(readFileSync(join(root, path))).toString())
          .index.filter(({ keyspace }: any) => !keyspace.startsWith('system'))
          .flatMap(({ keyspace, table, version, files }: any) =>
            files.map((name: string) => {
              const plain = `${tree}keyspace/${keyspace}/table/${table}/${version}/${name}`;
              const [displaced] = paths
                .filter((other) => other.startsWith(`${plain}.`) && other > `${plain}.${tag}`)
                .sort();
              return `${keyspace}.${table} ${name} ${sha256(join(root, displaced ?? plain))}`;
            }),
          );
      });
  }

  it.each(TAGS)('hands the nodes exactly the bytes of %s', async (tag) => {
    dropAfterTest('shop', 'metrics');
    const root = join(d.storageDir, tag.slice(3, -3));
    cpSync(sharedData('manager-backups/current'), root, { recursive: true });
    const before = readdirSync(root, { recursive: true });
    chmodSync(root, 0o755);
    const loads = d.sim.loads.log.length;

    const location = [`localstorage:${tag.slice(3, -3)}`];
    const { run } = await d.runTask('restore', { location, snapshot_tag: tag, ...BOTH });
    const loaded = d.sim.loads.log
      .slice(loads)
      .flatMap(({ text, files }) =>
        Object.entries(files).map(([name, file]) => `${text} ${name} ${file.sha256}`),
      );
    expect(loaded.sort()).toEqual(filesOf(root, tag).sort());
    expect(schemaOf(d).join()).toMatch(
      /customers_email_idx.*orders_by_customer.*metrics\.samples/s,
    );
    expect(run.notices.join()).toContain('roles, permissions and service levels are not restored');
    expect(readdirSync(root, { recursive: true }), 'the bucket').toEqual(before);
  });
});
