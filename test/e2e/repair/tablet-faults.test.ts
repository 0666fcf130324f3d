import { describe, expect, it } from 'vitest';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { backUp } from '../restore/shop.ts';
import { QUICK_REPAIRS, resume, runningJobs, scene } from './repair-scenarios.ts';

const deployment = useDeployment({
  nodes: 1,
  register: false,
  serverConfig: { repair: { ...QUICK_REPAIRS.repair, job_timeout: '1s', node_wait: '1s' } },
});

describe('with a node down', () => {
  const tabletRequests = ({ sim }) => sim.rest.matching('POST /storage_service/tablets/repair');

  it('a run gives its tablets up, leaves no request behind, and resumes later', async () => {
    const cluster = await addLightCluster(deployment, { datacenters: { dc1: 4 } });
    const { sim, table, start, expectConverged } = scene(cluster, { replication: 3, tablets: 16 });
    const gate = sim.repairs.hold(table);
    const task = await start();
    const { node, requestId } = await gate.reached();
    // By then the agent knows the request's ID, by which another node can abort it.
    await sim.rest.seen(`task_status/${requestId}`);
    await sim.stopNode(node);
    gate.release();
    const failed = await cluster.waitForStatus(task, 'ERROR');
    expect(failed.run.cause).toContain(`ranges failed (${node.address}`);
    expect(failed.run.cause).toContain('while any node of the cluster is down');
    expect(runningJobs(cluster)).toEqual([]);
    await sim.startNode(node);
    await resume(cluster, task, failed);
    expectConverged();
  });

  it.each([
    ['2025.1.10', { dc: ['dc1'] }],
    ['2025.1.11', { ignore_down_hosts: true }],
  ])('on %s, %j repairs vnodes and sends no tablet request', async (release, properties) => {
    const cluster = await addLightCluster(deployment, {
      scylla: { release },
      datacenters: { dc1: 2, dc2: 1 },
    });
    const vnodes = scene(cluster, { replication: { dc1: 2 } });
    const tablets = scene(cluster, { replication: { dc1: 2 }, tablets: 4 });
    const { sim } = cluster;
    sim.execute(`ALTER TABLE ${vnodes.table} WITH tombstone_gc = {'mode': 'repair'}`);
    await sim.stopNode(sim.node(2));
    const keyspace = [vnodes.keyspace, tablets.keyspace];
    const task = await vnodes.start({ keyspace, ...properties });
    const { run } = await cluster.waitForStatus(task, 'ERROR');
    expect(run.cause).toContain(`${tablets.table}: 4 of 4 ranges failed (${sim.node(2).address}`);
    expect(tabletRequests(cluster)).toEqual([]);
    vnodes.expectConverged();
    expect(vnodes.jobs().some((job) => job.freesTombstones)).toBe(false);
    expect(run.notices.join()).toContain(`frees no tombstones of ${vnodes.table}`);
  });

  it('an excluded node is gone for good, and is not waited for', async () => {
    const cluster = await addLightCluster(deployment, { release: '2026.1' });
    const { sim, start, run, jobs } = scene(cluster);
    const gone = sim.node(2);
    await sim.stopNode(gone);
    await expect(start()).rejects.toThrow('cannot repair with nodes down');
    await sim.excludeNode(gone);
    const {
      progress,
      run: { notices },
    } = await run();
    expect(progress.partial).toBe(progress.token_ranges);
    expect(notices.join()).toContain(`${gone.address} is excluded`);
    expect(new Set(jobs().flatMap((job) => job.participants)).size).toBe(2);
    const refused = await cluster.waitForStatus(
      await scene(cluster, { tablets: 4 }).start(),
      'ERROR',
    );
    expect(refused.run.cause).toContain('remove or replace it');
    expect(tabletRequests(cluster)).toEqual([]);
  });
});

describe('on a ScyllaDB that says "done" of an aborted tablet repair', () => {
  const startCluster = () =>
    addLightCluster(deployment, { release: '2025.1', datacenters: { dc1: 2, dc2: 1 } });
  const options = { replication: { dc1: 2, dc2: 1 }, tablets: 4 };

  it.each(['repair', 'timeout'])(
    'tablets in the mode %s that somebody aborted are repaired again',
    async (mode) => {
      const cluster = await startCluster();
      const { sim, table, start, expectConverged } = scene(cluster, options);
      sim.execute(`ALTER TABLE ${table} WITH tombstone_gc = {'mode': '${mode}'}`);
      const gate = sim.repairs.hold(table, { times: 2 });
      const task = await start();
      const { node, requestId } = await gate.reached(2);
      await fetch(`${sim.restUrl(node)}/task_manager/abort_task/${requestId}`, { method: 'POST' });
      expect((await cluster.waitForStatus(task, 'DONE')).progress.unconfirmed).toBeUndefined();
      expectConverged();
    },
  );

  it('a table whose repairs are stamped 1970 is confirmed each time, and repaired once', async () => {
    const cluster = await startCluster();
    const { sim, table, run, start, jobs, status, expectConverged } = scene(cluster, options);
    sim.execute(`ALTER TABLE ${table} WITH tombstone_gc = {'mode': 'timeout'}`);
    for (const runs of [1, 2]) {
      expect((await run()).progress).not.toHaveProperty('unconfirmed');
      expect(jobs()).toHaveLength(4 * runs);
    }
    expectConverged();
    expect(await status()).toMatchObject({ state: 'ok' });

    const gate = sim.repairs.hold(table, { times: 4 });
    const task = await start({ intensity: 0 });
    const { requestId } = await gate.reached(4);
    await fetch(`${sim.restUrl()}/task_manager/abort_task/${requestId}`, { method: 'POST' });
    await cluster.waitForStatus(task, 'DONE');
    expect(jobs().filter(({ outcome }) => outcome === 'done')).toHaveLength(12);
    expect(sim.rest.matching('wait_task')).toEqual([]);
  });

  it('a restore, which turns tombstone collection off, gets through its repair', async () => {
    const cluster = await startCluster();
    const { sim, keyspace, table, run, expectConverged } = scene(cluster, options);
    await run();
    const backup = await backUp(cluster, { keyspace: [keyspace] });
    sim.execute(`TRUNCATE ${table}`);
    const restore = await cluster.runTask('restore', { ...backup, restore_tables: true });
    expectConverged();
    expect(String(restore.run.notices)).not.toContain('unconfirmed');
  });

  it("tablets in somebody else's repair are waited for, and that repair is named", async () => {
    const cluster = await startCluster();
    const { sim, keyspace, table, start } = scene(cluster, options);
    const gate = sim.repairs.hold(table, { times: 1 });
    const query = `ks=${keyspace}&table=orders&tokens=all`;
    await fetch(`${sim.restUrl()}/storage_service/tablets/repair?${query}`, { method: 'POST' });
    const theirs = await gate.reached();
    const { run } = await cluster.waitForStatus(await start({ fail_fast: true }), 'ERROR');
    expect(run.notices.join()).toContain(`nodetool tasks abort ${theirs.requestId}`);
    expect(theirs.outcome).toBe('running');
  });

  it('a filtered repair is reported as unconfirmed', async () => {
    const cluster = await startCluster();
    const { table, run } = scene(cluster, options);
    const done = await run({ dc: ['dc1'] });
    expect(done.progress).toMatchObject({ success: 4, unconfirmed: 4 });
    expect(done.run.notices.join()).toContain(`${table} (4 of 4 ranges)`);
  });

  it('the tablet task goes on past a stuck tablet and a dropped table, and resumes', async () => {
    const cluster = await startCluster();
    const [stuck, doomed, sound] = [1, 2, 3].map(() => scene(cluster, options));
    const { sim } = stuck;
    const gate = sim.repairs.hold((job) => job.text === stuck.table && job.ranges[0].end === -1n);
    sim.repairs.on((job) => {
      if (job.text === doomed.table) sim.execute(`DROP TABLE IF EXISTS ${doomed.table}`);
    });
    const task = await cluster.startTask('tablet_repair', {});
    const failed = await cluster.waitForStatus(task, 'ERROR');
    expect(failed.progress.tables.filter((table) => table.error)).toMatchObject([
      {
        keyspace: stuck.keyspace,
        success: 3,
        error: expect.stringContaining('did not end within'),
      },
    ]);
    sound.expectConverged();
    expect(runningJobs(cluster)).toEqual([]);

    gate.release();
    const before = sim.repairs.log.length;
    await resume(cluster, task, failed);
    const repeated = sim.repairs.log
      .slice(before)
      .map(({ text, ranges }) => `${text} ${ranges[0].end}`);
    expect(new Set(repeated)).toEqual(new Set([`${stuck.table} -1`]));
    stuck.expectConverged();
  });
});
