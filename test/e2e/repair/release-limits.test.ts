import { describe, expect, it } from 'vitest';
import { useDeployment, waitUntil } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { backUp } from '../restore/shop.ts';
import { QUICK_REPAIRS, scene } from './repair-scenarios.ts';

const deployment = useDeployment({
  nodes: 1,
  register: false,
  serverConfig: { repair: { ...QUICK_REPAIRS.repair, node_wait: '1s' } },
});

const IN_RACKS = { nodes: ['r1', 'r2', 'r3'].map((rack) => ({ rack })) };

const post = (sim, path: string) =>
  fetch(`${sim.restUrl()}/storage_service/${path}`, { method: 'POST' });

const createView = (name: string, table: string, key: string) =>
  `CREATE MATERIALIZED VIEW ${name} AS SELECT key, value FROM ${table} WHERE key IS NOT NULL AND value IS NOT NULL PRIMARY KEY (${key})`;

describe('a view that shares the tablets of its table', () => {
  async function withViews() {
    const cluster = await addLightCluster(deployment, { scylla: IN_RACKS });
    const base = scene(cluster, { tablets: 4 });
    for (const [name, key] of Object.entries({ shared: 'key, value', apart: 'value, key' })) {
      base.sim.execute(createView(`${base.keyspace}.${name}`, base.table, key));
    }
    return { cluster, ...base, view: `${base.keyspace}.shared` };
  }
  const SAID = 'cannot be repaired on this release';

  it('fails no run, and is shown everywhere as not repairable', async () => {
    const { cluster, sim, keyspace, view, run } = await withViews();
    const done = await run();
    expect(done.progress.tables.map(({ table }) => table)).toEqual(['orders', 'apart']);
    expect(done.progress.not_repairable).toEqual([{ keyspace, table: 'shared' }]);
    expect(done.run.notices.join()).toContain(`${view} ${SAID}`);
    expect(sim.rest.matching('table=shared&tokens')).toEqual([]);
    await run({ keyspace: [view] });

    expect(await cluster.sctoolOk('repair', 'status')).toMatch(
      new RegExp(`shared .* never .* ${SAID}`),
    );
    const [report] = (await deployment.apiOk('GET', `/report?cluster=${cluster.id}`)).clusters;
    expect(report.repair.not_repairable).toEqual([view]);
    expect(report.problems.filter(({ area }) => area === 'repair')).toMatchObject([
      { severity: 'notice', message: expect.stringContaining(`${view} ${SAID}`) },
    ]);
    const metrics = await (await fetch(cluster.sandbox.metricsUrl)).text();
    expect(metrics).toMatch(/repair_not_repairable{.*table="shared".*} 1/);
    expect(metrics).not.toMatch(/repair_(last_full_start|seconds_left){.*table="shared"/);
  });

  it('has no last repair, whatever is on record under its name', async () => {
    const { cluster, sim, keyspace, table, run } = await withViews();
    await run();
    const name = `${keyspace}.apart`;
    const status = async () =>
      (await cluster.apiOk('GET', `repairs/status?keyspace=${name}`)).tables[0];
    expect((await status()).last_repair).not.toBeNull();
    sim.execute(`DROP MATERIALIZED VIEW ${name}; ${createView(name, table, 'key, value')}`);
    expect(await status()).toMatchObject({
      state: 'not_repairable',
      last_repair: null,
      deadline: null,
    });
  });

  it("is known by the node's refusal where CQL does not tell", async () => {
    const { cluster, sim, keyspace, view, run } = await withViews();
    sim.cql.fail('SELECT base_table FROM system.tablets', { times: Infinity });
    const { progress } = await run();
    expect(progress).toMatchObject({
      success_percentage: 100,
      not_repairable: [{ keyspace, table: 'shared' }],
    });
    expect((await cluster.apiOk('GET', `repairs/status?keyspace=${view}`)).tables).toMatchObject([
      { state: 'not_repairable', last_repair: null },
    ]);
  });
});

it('a small table whose tombstones wait for a repair is repaired so that they can go', async () => {
  const cluster = await addLightCluster(deployment);
  const [narrow, wide] = [2, 3].map((replication) => scene(cluster, { replication }));
  for (const { sim, table, run, jobs, expectConverged } of [narrow, wide]) {
    sim.execute(`ALTER TABLE ${table} WITH tombstone_gc = {'mode': 'repair'}`);
    await run({ small_table_threshold: 2 ** 30 });
    expectConverged();
    expect(new Set(jobs().map((job) => job.freesTombstones))).toEqual(new Set([true]));
  }
  expect(wide.jobs()).toHaveLength(1);
});

it('a 1-1 restore onto the nodes of the backup repairs a table whose tombstones wait for that', async () => {
  const cluster = await addLightCluster(deployment);
  const { sim, keyspace, table, expectConverged } = scene(cluster);
  sim.execute(`ALTER TABLE ${table} WITH tombstone_gc = {'mode': 'repair'}`);
  const backup = await backUp(cluster, { keyspace: [keyspace] });
  sim.execute(`TRUNCATE ${table}`);
  const places = sim.nodes.map(({ dc, rack, hostId }) => ({ dc, rack, host_id: hostId }));
  await cluster.runTask('1_1_restore', {
    ...backup,
    source_cluster_id: cluster.id,
    keyspace: [keyspace],
    nodes_mapping: places.map((place) => ({ source: place, target: place })),
  });
  expectConverged();
});

it('where repair is incremental by default, the first one reads all data', async () => {
  const cluster = await addLightCluster(deployment, { release: '2026.1' });
  const { sim, keyspace, table, run, jobs, expectConverged } = scene(cluster, { tablets: 4 });
  const repairAsTheNodeLikes = () =>
    post(sim, `tablets/repair?ks=${keyspace}&table=orders&tokens=all&await_completion=true`);
  await repairAsTheNodeLikes();
  sim.node(1).store(sim.table(table)).truncate();
  await repairAsTheNodeLikes();
  expect(sim.rows(table, sim.node(1))).toEqual({});

  await run();
  expectConverged();
  await run();
  expect(jobs().at(-1).parameters.incremental_mode).toBe('incremental');
});

it("the cluster's own repair of tablets does not keep a run from starting", async () => {
  const cluster = await addLightCluster(deployment, { release: '2026.1' });
  const [vnodes, tablets] = [scene(cluster), scene(cluster, { tablets: 4 })];
  const gate = cluster.sim.repairs.hold(tablets.table);
  await post(cluster.sim, `tablets/repair?ks=${tablets.keyspace}&table=orders&tokens=all`);
  await gate.reached(4);
  await vnodes.run();
  vnodes.expectConverged();

  const theirs = cluster.sim.repairs.hold(vnodes.table);
  await post(cluster.sim, `repair_async/${vnodes.keyspace}`);
  await theirs.reached();
  const { run } = await cluster.waitForStatus(await vnodes.start(), 'ERROR');
  expect(run.cause).toContain('another repair is running');
});

it('a keyspace that is being migrated to tablets is left out, and no repair is recorded', async () => {
  const cluster = await addLightCluster(deployment);
  const [migrating, other] = [scene(cluster), scene(cluster)];
  await post(cluster.sim, `vnode_tablet_migrations/keyspaces/${migrating.keyspace}`);
  const { run } = await other.run({ keyspace: [migrating.keyspace, other.keyspace] });
  expect(run.notices.join()).toContain(`${migrating.table} (its keyspace is being migrated`);
  expect((await migrating.status()).last_repair).toBeNull();
});

describe('a backup beside a tablet repair', () => {
  async function repairing(release: string) {
    const cluster = await addLightCluster(deployment, { scylla: { release } });
    const orders = scene(cluster, { tablets: 16 });
    const gate = cluster.sim.repairs.hold(orders.table);
    const repair = await orders.start();
    await gate.reached();
    const properties = { location: [cluster.location], keyspace: [orders.keyspace] };
    const startBackup = () => cluster.startTask('backup', properties);
    return { cluster, gate, repair, startBackup, ...orders };
  }

  it.each(['2025.4.2', '2025.4.3'])(
    'on %s waits for tablets that move, and for no others',
    async (release) => {
      const { cluster, sim, table, gate, repair, startBackup, expectConverged } =
        await repairing(release);
      const endMove = sim.holdMigration(table);
      const backup = await startBackup();
      const looks = () => sim.cql.matching('SELECT transition FROM system.tablets').length;
      await waitUntil('a second look at the tablets', () => looks() >= 2);
      expect(sim.rest.matching('POST /storage_service/snapshots')).toEqual([]);
      endMove();
      await cluster.waitForStatus(backup, 'DONE');
      expect(sim.balancing).toBe(true);
      gate.release();
      await cluster.waitForStatus(repair, 'DONE');
      expectConverged();
    },
  );

  it('gets its gap from the repair, where CQL does not show the switch', async () => {
    const { cluster, sim, gate, repair, startBackup, jobs } = await repairing('2025.1');
    sim.cql.fail('system.topology', { times: Infinity });
    const snapshot = sim.rest.hold('POST /storage_service/snapshots');
    const backup = await startBackup();
    await waitUntil('the pause', () => !sim.balancing);
    const begun = jobs().length;
    gate.release();
    await snapshot.reached();
    await cluster.waitFor(repair, ({ progress }) => progress.success >= begun);
    expect(jobs()).toHaveLength(begun);
    expect(begun).toBeLessThan(16);
    snapshot.release();
    for (const task of [backup, repair]) await cluster.waitForStatus(task, 'DONE');
  });
});
