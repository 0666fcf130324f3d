import { expect, onTestFinished } from 'vitest';
import { TokenSet, WHOLE_RING } from '../../../../server/tasks/repair/plan/token-set.ts';
import { ModelCluster, type ModelJob, type ModelTable } from './model-cluster.ts';
import { randomRing } from './rings.ts';

export const ORDERS = { keyspace: 'shop', table: 'orders' };
export const CARTS = { keyspace: 'shop', table: 'carts' };
export const never = () => new Promise(() => {});

export function modelOf(...parts: ConstructorParameters<typeof ModelCluster>) {
  const cluster = new ModelCluster(...parts);
  onTestFinished(() => cluster.close());
  return cluster;
}

export function clusterOf({
  nodes = 3,
  vnodes = 16,
  tables = [ORDERS] as ModelTable[],
  config = {},
} = {}) {
  return modelOf(randomRing([{ nodes, rf: 3 }], vnodes, 1), tables, config);
}

/** A range in the middle of the ring, and a test for the jobs that hold its last token. */
export function oneRangeOf(cluster: ModelCluster) {
  const { start, end } = cluster.ring.ranges[20];
  const holdsIt = (job: ModelJob) => new TokenSet(job.ranges).covers({ start: end - 1n, end });
  return { start, end, holdsIt };
}

/** Lets `count` jobs through, stops the run during the next, and waits for it to end. */
export async function stopAfter(cluster: ModelCluster, count: number, properties = {}) {
  const run = cluster.start(properties);
  const stopAt = cluster.jobs.length + count;
  cluster.onJob = () => (cluster.jobs.length > stopAt ? (run.stop(), never()) : undefined);
  expect((await run.ended)?.message).toBe('task was stopped');
  cluster.onJob = () => undefined;
  return run;
}

export function expectRepairedOnce(cluster: ModelCluster, table = 'shop.orders') {
  const done = cluster.jobs.filter((job) => job.table === table && job.state === 'succeeded');
  expect(cluster.repaired(table).covers(WHOLE_RING)).toBe(true);
  const width = done.flatMap((job) => job.ranges).reduce((sum, r) => sum + r.end - r.start, 0n);
  expect(width).toBe(WHOLE_RING.end - WHOLE_RING.start);
}
