import { expect } from 'vitest';
import { TokenSet } from '../../../server/tasks/repair/plan/token-set.ts';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';

/** Server settings that keep failures and stops short. */
export const QUICK_REPAIRS = { repair: { retry_wait: '20ms', graceful_stop_timeout: '20ms' } };

/** Makes a table whose every write and deletion reached one replica only. Gives the true rows. */
export function divergedTable({ sim }: DeployedCluster, table: string, options: object = {}) {
  sim.createTable(table, { replication: 3, tablets: false, ...options });
  const rows: Record<string, string> = {};
  for (let n = 0; n < 300; n++) {
    const [key, value] = [`key-${n}`, n % 5 === 0 ? null : `new-${n}`];
    const replicas = sim.replicasOf(table, key);
    sim.write(table, { [key]: 'old' }, { timestamp: 1 });
    sim.write(table, { [key]: value }, { on: [replicas[n % replicas.length]] });
    if (value !== null) rows[key] = value;
  }
  return rows;
}

export function runningJobs({ sim }: DeployedCluster) {
  return sim.repairs.matching((job) => job.outcome === 'running');
}

export function expectEachTokenOnce(jobs) {
  const ranges = jobs.filter((job) => job.outcome === 'done').flatMap((job) => job.ranges);
  expect([...new TokenSet(ranges)]).toHaveLength(1);
  expect(ranges.reduce((sum, { start, end }) => sum + end - start, 0n)).toBe(2n ** 64n - 1n);
}

let keyspaces = 0;

/** A diverged table in a keyspace of its own, and ways to repair and look at it. */
export function scene(cluster: DeployedCluster, options: object = {}) {
  const { sim } = cluster;
  const keyspace = `shop${++keyspaces}`;
  const table = `${keyspace}.orders`;
  const rows = divergedTable(cluster, table, options);
  const properties = (more: object) => ({
    keyspace: [keyspace],
    small_table_threshold: 0,
    ...more,
  });
  return {
    sim,
    keyspace,
    table,
    rows,
    start: (more = {}) => cluster.startTask('repair', properties(more)),
    run: (more = {}) => cluster.runTask('repair', properties(more)),
    jobs: () => sim.repairs.matching(table),
    expectConverged: () => sim.assertRows(table, rows),
    status: async () => (await cluster.apiOk('GET', `repairs/status?keyspace=${table}`)).tables[0],
  };
}

/** The most jobs that any node was in at once, and the most requests that ran at once. */
export function peaksOf(jobs) {
  const besides = jobs.map((job) =>
    jobs.filter((other) => other.started <= job.started && job.started < other.ended),
  );
  const onNode = (running, node) => running.filter((job) => job.participants.includes(node)).length;
  return {
    onNode: Math.max(
      ...besides.flatMap((running) =>
        running.flatMap((job) => job.participants.map((node) => onNode(running, node))),
      ),
    ),
    requests: Math.max(
      ...besides.map((running) => new Set(running.map((job) => job.requestId)).size),
    ),
  };
}

export async function stop(cluster: DeployedCluster, task: string) {
  await cluster.apiOk('PUT', `task/${task}/stop`);
  return cluster.waitForStatus(task, 'STOPPED');
}

export async function resume(cluster: DeployedCluster, task: string, { run }) {
  await cluster.apiOk('PUT', `task/${task}/start`);
  return cluster.waitForStatus(task, 'DONE', { after: run.id });
}
