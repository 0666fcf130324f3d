import { describe, expect, test } from 'vitest';
import type { ScyllaClusterOptions } from '../../../sandbox/scylla/cluster.ts';
import { ROWS, simulate } from './simulator.ts';

const TABLE = 'shop.orders';

/** Only the first node has the rows. */
async function diverged(tablets: boolean, options: ScyllaClusterOptions = {}, replication = 3) {
  const cluster = await simulate(options);
  cluster.sim.createTable(TABLE, { replication, tablets });
  cluster.sim.write(TABLE, ROWS, { on: [cluster.sim.node(0)] });
  return cluster;
}

describe('repair of ranges', () => {
  const START = 'POST SS/repair_async/shop';
  const outcomeOf = async ({ ok }, query: string) =>
    ok(`GET SS/repair_status?id=${await ok(`${START}?${query}`)}`);

  test('mends the given ranges and no others', async () => {
    const cluster = await diverged(false);
    const { sim } = cluster;
    const isEarly = (token: bigint) =>
      token > sim.ring(TABLE)[0]!.end && token <= sim.ring(TABLE)[9]!.end;
    const ranges = sim.ring(TABLE).map(({ start, end }) => `${start}:${end}`);
    expect(await outcomeOf(cluster, `ranges=${ranges.splice(1, 9).join()}`)).toBe('SUCCESSFUL');
    const early = sim.storedRows(TABLE).filter(({ token }) => isEarly(token));
    expect([0, 60]).not.toContain(early.length);
    expect(sim.storedRows(TABLE, sim.node(1))).toEqual(early);
    await outcomeOf(cluster, `ranges=${ranges.join()}`);
    sim.assertRows(TABLE, ROWS);
    expect(sim.repairPeaks).toMatchObject({ requests: 1, perNode: { jobs: 1, ranges: 3 } });
  });

  test('spreads a deletion over an older write', async () => {
    const cluster = await diverged(false);
    cluster.sim.write(TABLE, { k0: null }, { on: [cluster.sim.node(1)] });
    await outcomeOf(cluster, '');
    const { k0: _, ...others } = ROWS;
    cluster.sim.assertRows(TABLE, others);
  });

  test('is refused, or fails', async () => {
    const cluster = await diverged(false);
    const { sim, expectRefusal } = cluster;
    const peers = sim.nodes
      .slice(1)
      .map(({ address }) => address)
      .join();
    sim.createTable('metrics.samples', { tablets: true });
    await expectRefusal(`${START}?tables=orders`, 400, 'option tables is not supported');
    await expectRefusal(`${START}?ranges=1-2`, 500, 'two tokens');
    await expectRefusal(`${START}?hosts=${peers}&dataCenters=dc1`, 400, 'Cannot combine');
    await expectRefusal('POST SS/repair_async/metrics', 403, 'Cannot repair tablet keyspace');
    expect(await outcomeOf(cluster, `hosts=${peers}`)).toBe('FAILED');
    await sim.stopNode(sim.node(2));
    expect(await outcomeOf(cluster, '')).toBe('FAILED');
    expect(sim.rows(TABLE, sim.node(1))).toEqual({});
  });

  test('is known only to its node, until that restarts', async () => {
    const { sim, ok, expectRefusal } = await diverged(false);
    const gate = sim.repairs.hold();
    await ok(START);
    const status = `GET /task_manager/task_status/${(await gate.reached()).requestId}`;
    expect(await ok(status)).toMatchObject({ state: 'running', sequence_number: 1 });
    expect(await ok('GET SS/repair_status?id=1&timeout=0')).toBe('RUNNING');
    await expectRefusal(status, 400, 'not found', sim.node(1));
    await sim.restartNode(sim.node(0));
    await expectRefusal(status, 400, 'not found');
    await expectRefusal('GET SS/repair_status?id=1', 400, 'unknown repair id 1');
  });

  test('records requests that would repair the wrong thing', async () => {
    const { sim, ok, expectViolation } = await diverged(false, { release: '6.2' }, 2);
    const ring = sim.ring(TABLE);
    const own = ring.find(({ replicas }) => replicas.includes(sim.node(0)))!;
    const foreign = ring.find(({ replicas }) => !replicas.includes(sim.node(0)))!;
    for (const [query, violation] of [
      [`ranges=${ring[1]!.start}:${ring[2]!.end}`, 'crosses a boundary'],
      [`ranges=${own.end}:${own.end}`, 'means the whole ring'],
      [`ranges=${own.start}:${Number(own.end)}`, 'has lost precision'],
      [`ranges=${foreign.start}:${foreign.end}`, 'this node does not replicate'],
      ['ranges_parallelism=0', 'below 1'],
      ['dataCenters=dc1,dc7', 'names dc7'],
    ] as const) {
      await ok(`${START}?${query}`);
      expectViolation(violation);
    }
    sim.createTable('metrics.samples', { tablets: true });
    await ok('POST SS/repair_async/metrics');
    expectViolation('while balancing is on');
  });
});

describe('repair of tablets', () => {
  const START = 'POST SS/tablets/repair?ks=shop&table=orders';
  const repairTimes = (sim) =>
    sim
      .execute(`SELECT repair_time FROM system.tablets WHERE table_id = ${sim.tableId(TABLE)}`)
      .filter((row) => row.repair_time);

  test('sets repair times only without a filter', async () => {
    const { sim, ok } = await diverged(true);
    await ok(`${START}&tokens=all&dcs_filter=dc1&await_completion=true`);
    sim.assertRows(TABLE, ROWS);
    expect(repairTimes(sim)).toHaveLength(0);
    await ok(`${START}&tokens=0&await_completion=true`);
    expect(repairTimes(sim)).toHaveLength(1);
  });

  test('waits for a replica that is down, and an abort looks like success to wait_task', async () => {
    const { sim, ok, expectRefusal } = await diverged(true);
    await sim.stopNode(sim.node(2));
    const { tablet_task_id: id } = await ok(`${START}&tokens=all`);
    await expectRefusal(`${START}&tokens=0`, 500, `already in repair by tablet_task_id=${id}`);
    await expectRefusal(`GET /task_manager/wait_task/${id}?timeout=0`, 408, 'Timed out');
    await ok(`POST /task_manager/abort_task/${id}`, sim.node(1));
    expect((await ok(`GET /task_manager/wait_task/${id}`)).state).toBe('done');
    expect((await ok(`GET /task_manager/task_status/${id}`)).state).toBe('failed');
  });

  test('leaves no task behind before 2025.4.3', async () => {
    const { ok, expectRefusal } = await diverged(true, { release: '2025.4.0' });
    const { tablet_task_id: id } = await ok(`${START}&tokens=all&await_completion=true`);
    await expectRefusal(`GET /task_manager/task_status/${id}`, 400, 'not found');
  });

  test('can be waited for by the client that has just started it', async () => {
    const { sim, ok } = await diverged(true, { release: '2025.1' });
    const { tablet_task_id: id } = await ok(`${START}&tokens=all`);
    sim.rest.delay('wait_task', 50);
    expect((await ok(`GET /task_manager/wait_task/${id}`)).state).toBe('done');
    sim.assertRows(TABLE, ROWS);
  });

  test.each([
    ['2025.1.10', 'done'],
    ['2025.1.11', 'failed'],
  ])(
    'on %s, one tablet is %s while any node is down, and the topology stays busy',
    async (release, outcome) => {
      const { sim, ok } = await diverged(true, { release }, 2);
      const { replicas, end } = sim.ring(TABLE)[0];
      const other = sim.nodes.find((node) => !replicas.includes(node));
      await sim.stopNode(other);
      const { tablet_task_id: id } = await ok(`${START}&tokens=${end}`, replicas[0]);
      await ok(`GET /task_manager/task_status/${id}`, replicas[0]);
      await expect.poll(() => sim.repairs.log[0]?.outcome).toBe(outcome);
      const state = () =>
        sim.execute('SELECT transition_state FROM system.topology')[0].transition_state;
      expect(state()).toBe('tablet migration');
      await sim.startNode(other);
      await expect.poll(state).toBeFalsy();
    },
  );

  test('is refused, or recorded as a violation', async () => {
    const nodes = ['r1', 'r2', 'r3'].map((rack) => ({ rack }));
    const { sim, ok, expectRefusal, expectViolation } = await diverged(true, { nodes });
    const all = `${START}&tokens=all`;
    sim.createTable('old.orders');
    sim.execute(`CREATE INDEX by_value ON ${TABLE} ((key), value)`);
    await expectRefusal(`${all}&hosts_filter=${sim.node(0).address}`, 400, 'Wrong host_id format');
    await expectRefusal(`${all}&incremental_mode=some`, 500, 'incremental mode');
    await expectRefusal(all.replace('orders', 'by_value_index'), 400, 'colocated');
    await expectRefusal(all.replace('shop', 'old'), 500, 'Tablet map not found');
    await ok(`${START}&tokens=1:2&await_completion=true`);
    expectViolation('1:2 among its tokens');
    await ok(`${all}&dcs_filter=dc7&await_completion=true`);
    expectViolation('names dc7');

    await Promise.all([1, 2].map((at) => sim.stopNode(sim.node(at))));
    for (const request of [
      all,
      'POST /raft/read_barrier',
      'POST SS/tablets/balancing?enabled=true',
    ]) {
      await expectRefusal(request, 500, 'no raft quorum');
    }
  });
});
