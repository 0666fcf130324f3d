import { describe, expect, it } from 'vitest';
import { WHOLE_RING } from '../../../../server/tasks/repair/plan/token-set.ts';
import type { ModelCluster } from './model-cluster.ts';
import { clusterOf, expectRepairedOnce, modelOf, never, ORDERS, stopAfter } from './range-runs.ts';
import { randomRing } from './rings.ts';

const ringAt = (rf: number) => randomRing([{ nodes: 3, rf }], 16, 1);

describe('what a stopped repair has done', () => {
  it.each<[string, (cluster: ModelCluster) => unknown]>([
    ['the replication factor is raised', (cluster) => (cluster.ring = ringAt(3))],
    ['the table is made anew', (cluster) => (cluster.tables = [{ ...ORDERS, id: 'other' }])],
  ])('no longer counts once %s', async (_, change) => {
    const cluster = modelOf(ringAt(2), [ORDERS]);
    await stopAfter(cluster, 3);
    change(cluster);
    cluster.jobs.length = 0;
    const run = cluster.start();
    expect(await run.ended).toBeUndefined();
    expectRepairedOnce(cluster);
    expect([...run.notices].join()).toContain('shop.orders is repaired from the start');
  });

  it.each([
    [3, 0],
    [300, 0],
    [3, 2],
    [3, 300],
  ])(
    'is repaired again, last, by the next scheduled run (%d jobs, %d in a window)',
    async (jobs, inWindow) => {
      const cluster = clusterOf(jobs + inWindow > 10 ? { nodes: 24, vnodes: 32 } : {});
      const properties = { parallel: 1 };
      await stopAfter(cluster, jobs, properties);
      const before = cluster.repaired('shop.orders');
      const stoppedAt = Date.now();
      cluster.jobs.length = 0;

      const run = cluster.start(properties, 'scheduled');
      cluster.onJob = () =>
        inWindow > 0 && cluster.jobs.length === inWindow + 1
          ? (run.stop('window_closed'), never())
          : undefined;
      if (await run.ended) expect(await cluster.start(properties, 'window').ended).toBeUndefined();

      expectRepairedOnce(cluster);
      const repeats = cluster.jobs
        .flatMap(({ ranges }) => ranges)
        .map((range) => before.covers(range));
      expect(repeats).toEqual(repeats.toSorted((a, b) => Number(a) - Number(b)));
      expect(Date.parse((await cluster.status())[0].last_repair!)).toBeGreaterThanOrEqual(
        stoppedAt,
      );
    },
  );
});

it('a repair is not done if replicas were added while it ran', async () => {
  const cluster = modelOf(ringAt(2), [ORDERS]);
  cluster.onJob = () => {
    if (cluster.jobs.length !== 3) return;
    cluster.ring = ringAt(3);
    cluster.tables = [ORDERS, { keyspace: 'shop', table: 'for_a_new_schema_version' }];
  };
  expect((await cluster.start({ keyspace: ['shop.orders'] }).ended)?.message).toContain(
    'gained replicas',
  );
  expect((await cluster.status()).map(({ state }) => state)).not.toContain('ok');

  cluster.onJob = () => undefined;
  cluster.jobs.length = 0;
  expect(await cluster.start({ keyspace: ['shop.orders'] }, 'retry').ended).toBeUndefined();
  expect(cluster.repaired('shop.orders').covers(WHOLE_RING)).toBe(true);
});
