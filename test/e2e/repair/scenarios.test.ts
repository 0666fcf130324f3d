import { afterEach, describe, expect, it } from 'vitest';
import { useDeployment, waitUntil } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import {
  expectEachTokenOnce,
  peaksOf,
  QUICK_REPAIRS,
  resume,
  runningJobs,
  scene,
  stop,
} from './repair-scenarios.ts';

const cluster = useDeployment({
  release: '2026.1',
  datacenters: { dc1: 4, dc2: 2 },
  scylla: { tokensPerNode: 6, shards: 4 },
  serverConfig: QUICK_REPAIRS,
});

describe('on a current ScyllaDB', () => {
  const inDc1 = { replication: { dc1: 2 } };
  const inBoth = { replication: { dc1: 2, dc2: 2 } };
  afterEach(() => expect(runningJobs(cluster)).toEqual([]));

  it.each([
    [{ intensity: 0, parallel: 0 }, 2],
    [{ intensity: 2, parallel: 1 }, 1],
  ])('vnode jobs with %j keep the limits as the nodes see them', async (pace, requests) => {
    const { sim, table, run, jobs, expectConverged } = scene(cluster, inDc1);
    sim.repairs.delay(table, 30);
    const { progress } = await run(pace);
    expectConverged();
    expectEachTokenOnce(jobs());
    expect(peaksOf(jobs()).onNode).toBe(1);
    expect(peaksOf(jobs()).requests).toBeLessThanOrEqual(requests);
    const limit = Math.max(1, Math.floor((0.1 * sim.node(0).memoryBytes) / 4 / 2 ** 27));
    const sent = new Set(jobs().map((job) => Number(job.parameters.ranges_parallelism)));
    expect(sent).toEqual(new Set([Math.min(limit, pace.intensity || limit)]));
    expect(progress).toMatchObject({ token_ranges: 36, success: 36 });
  });

  it('sctool previews, repairs a small table in one call, and shows the deadline', async () => {
    const { sim, keyspace, jobs, expectConverged } = scene(cluster, inDc1);
    sim.createTable('single.copy', { replication: { dc1: 1 }, tablets: false });
    sim.execute(`ALTER TABLE ${keyspace}.orders WITH gc_grace_seconds = 172800`);
    const preview = await cluster.sctoolOk('repair', '-K', `${keyspace},single`, '--dry-run');
    expect(preview).toMatch(/single\.copy.*single replica/);
    const weekly = await cluster.sctool('repair', '-K', keyspace, '--cron', '@weekly');
    expect(weekly.stderr).toContain(`gc_grace_seconds of ${keyspace}.orders (2d)`);
    expect(jobs()).toEqual([]);

    await cluster.sctoolOk('repair', '-K', keyspace, '--wait');
    expectConverged();
    expect(jobs()).toHaveLength(1);
    expect(await cluster.sctoolOk('repair', 'status', '-K', keyspace)).toMatch(
      /orders .* 2d .* 1d23h.* ok/,
    );
    const metrics = await (await fetch(cluster.sandbox.metricsUrl)).text();
    expect(metrics).toMatch(
      new RegExp(`scylla_manager_repair_seconds_left{.*keyspace="${keyspace}".*} 172\\d{3}\\b`),
    );
  });

  it("a stop ends our job on the node and nobody else's", async () => {
    const { sim, table, start, jobs, expectConverged } = scene(cluster, inBoth);
    const other = scene(cluster, inBoth);
    const [ours, theirs] = [sim.repairs.hold(table), sim.repairs.hold(other.table)];
    const task = await start();
    const { node } = await ours.reached();
    await fetch(`${sim.restUrl(node)}/storage_service/repair_async/${other.keyspace}`, {
      method: 'POST',
    });
    await theirs.reached();
    const stopped = await stop(cluster, task);
    expect([jobs()[0].outcome, other.jobs()[0].outcome]).toEqual(['aborted', 'running']);
    ours.release();
    theirs.release();
    await resume(cluster, task, stopped);
    expectConverged();
  });

  it('a node whose agent was killed gets no job until its repair has ended', async () => {
    const { sim, table, start, jobs, expectConverged } = scene(cluster, inBoth);
    const gate = sim.repairs.hold(table, { times: 1 });
    const task = await start();
    const { node } = await gate.reached();
    const agent = cluster.agents[sim.nodes.indexOf(node)];
    const looks = () =>
      sim.rest.matching((call) => call.node === node && call.path.endsWith('active_repair')).length;
    const before = looks();
    await agent.kill();
    await agent.start();
    await waitUntil('the server to ask the node again', () => looks() > before + 1);
    gate.release();
    await cluster.waitForStatus(task, 'DONE');
    expect(peaksOf(jobs()).onNode).toBe(1);
    expectConverged();
  });

  it('lowering the intensity of a tablet repair lowers the tablets in flight', async () => {
    const { sim, table, start, jobs, expectConverged, status } = scene(cluster, {
      ...inDc1,
      tablets: 64,
    });
    const gate = sim.repairs.hold(table);
    const task = await start({ intensity: 1, parallel: 2 });
    await gate.reached(8);
    await cluster.sctoolOk('repair', 'control', '--intensity', '0.25');
    const early = gate.held.length;
    sim.repairs.delay(table, 5);
    gate.release();
    await cluster.waitForStatus(task, 'DONE');

    expect(peaksOf(jobs().slice(0, early))).toEqual({ onNode: 4, requests: 2 });
    expect(peaksOf(jobs().slice(early)).onNode).toBe(1);
    expect(peaksOf(jobs())).toEqual({ onNode: 4, requests: 2 });
    expectEachTokenOnce(jobs());
    expectConverged();
    expect(
      jobs().filter(({ parameters }) => parameters.dcs_filter || parameters.hosts_filter),
    ).toEqual([]);
    expect(await status()).toMatchObject({
      tombstone_gc: 'repair',
      last_repair: expect.any(String),
    });
  });

  it.each([1, 0])(
    'a stopped tablet repair of intensity %i resumes within its table',
    async (intensity) => {
      const { sim, table, start, jobs, expectConverged } = scene(cluster, {
        ...inDc1,
        tablets: 32,
      });
      const gate = sim.repairs.hold((job) => job.text === table && job.ranges[0].end > 0n);
      const task = await start({ intensity, incremental_mode: 'full' });
      await waitUntil('half of the tablets', () => jobs().filter((job) => job.ended).length >= 16);
      // This makes the run look at the tablets now, and not in ten seconds.
      await cluster.apiOk('PUT', 'repairs/parallel?parallel=0');
      await cluster.waitFor(task, ({ progress }) => progress?.success >= 16);
      const stopped = await stop(cluster, task);
      expect(runningJobs(cluster)).toEqual([]);
      gate.release();
      await resume(cluster, task, stopped);
      expectEachTokenOnce(jobs());
      expectConverged();
      expect(jobs()[0].parameters).toMatchObject({ incremental_mode: 'full' });
      expect(jobs()[0].parameters.tokens === 'all').toBe(intensity === 0);
    },
  );

  it('tablets of one DC are repaired with a filter, which is no full repair', async () => {
    const { run, jobs, status } = scene(cluster, { ...inBoth, tablets: 4 });
    await run({ dc: ['dc2'] });
    expect(new Set(jobs().flatMap((job) => job.participants.map((node) => node.dc)))).toEqual(
      new Set(['dc2']),
    );
    expect((await status()).last_repair).toBeNull();
  });

  it('a tablet table that is dropped before its turn is skipped', async () => {
    const [first, doomed] = [1, 2].map(() => scene(cluster, { ...inDc1, tablets: 4 }));
    const { sim } = first;
    sim.fakeSize(doomed.table, 2 ** 40);
    const gate = sim.repairs.hold(first.table);
    const task = await first.start({ keyspace: [first.keyspace, doomed.keyspace] });
    await gate.reached();
    sim.execute(`DROP KEYSPACE ${doomed.keyspace}`);
    gate.release();
    const { run } = await cluster.waitForStatus(task, 'DONE');
    expect(run.notices.join()).toContain(`${doomed.table} was dropped`);
    first.expectConverged();
  });

  it('a tablet request whose reply is lost is waited for, and not counted', async () => {
    const { sim, table, run, expectConverged } = scene(cluster, { ...inDc1, tablets: 4 });
    sim.rest.dropReply('POST /storage_service/tablets/repair');
    sim.repairs.delay(table, 100);
    const { progress } = await run();
    expect(progress).toMatchObject({ success: 4, error: 0 });
    expectConverged();
  });

  it('control needs a running repair and a value that is not negative', async () => {
    expect((await cluster.api('PUT', 'repairs/intensity?intensity=1')).status).toBe(404);
    expect((await cluster.api('PUT', 'repairs/intensity?intensity=-1')).status).toBe(400);
    expect((await cluster.api('PUT', 'repairs/parallel?parallel=0.5')).status).toBe(400);
  });

  it('--host is refused for tablets', async () => {
    const { keyspace } = scene(cluster, { ...inDc1, tablets: 4 });
    const { code, stderr } = await cluster.sctool(
      'repair',
      '-K',
      keyspace,
      '--host',
      cluster.nodes[0].address,
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining('--keyspace-replication vnodes')]);
  });
});

describe('on a ScyllaDB that repairs tablets by ranges', () => {
  const start62 = () => addLightCluster(cluster, { release: '6.2' });

  it('balancing is paused for tablet tables only, and is back after a stop', async () => {
    const old = await start62();
    const [vnodes, tablets] = [scene(old), scene(old, { tablets: 8 })];
    const { sim } = old;
    const [first, second] = [sim.repairs.hold(vnodes.table), sim.repairs.hold(tablets.table)];
    const task = await tablets.start({ keyspace: [vnodes.keyspace, tablets.keyspace] });
    await first.reached();
    expect(sim.balancing).toBe(true);
    first.release();
    await second.reached();
    expect(sim.balancing).toBe(false);
    await stop(old, task);
    expect(sim.balancing).toBe(true);
  });

  it('a node that joins in mid-run gets its ranges repaired', async () => {
    const old = await start62();
    const { sim, table, start, rows } = scene(old);
    const gate = sim.repairs.hold(table, { times: 1 });
    const task = await start();
    await gate.reached();
    await sim.addNode({ dc: 'dc1' });
    await old.startAgents();
    gate.release();
    expect((await old.waitForStatus(task, 'DONE')).progress.hosts).toHaveLength(4);
    // The job that the join overtook gave rows to a former replica, as a real one would.
    for (const node of sim.nodes) {
      const ownOf = (values) =>
        Object.fromEntries(
          Object.entries(values).filter(([key]) => sim.replicasOf(table, key).includes(node)),
        );
      expect(ownOf(sim.rows(table, node))).toEqual(ownOf(rows));
    }
  });

  it('the tablet task is refused', async () => {
    const old = await start62();
    expect((await old.sctool('repair', 'tablet')).stderr).toContain('needs ScyllaDB 2025.1');
  });
});

it('a stop of a vnode repair leaves the tablet task beside it running', async () => {
  const mixed = await addLightCluster(cluster, { release: '2026.1' });
  const [vnodes, tablets] = [scene(mixed), scene(mixed, { tablets: 4 })];
  const [ours, theirs] = [vnodes, tablets].map(({ table }) => mixed.sim.repairs.hold(table));
  const tabletTask = await mixed.startTask('tablet_repair', {});
  await theirs.reached(4);
  const task = await vnodes.start({ keyspace_replication: 'vnodes' });
  await ours.reached();
  await stop(mixed, task);
  expect(runningJobs(mixed).map((job) => job.text)).toEqual(Array(4).fill(tablets.table));
  theirs.release();
  await mixed.waitForStatus(tabletTask, 'DONE');
  expect(tablets.jobs()).toHaveLength(4);
  tablets.expectConverged();
});
