import { expect, it } from 'vitest';
import { branchNames } from '../../../sandbox/scylla/release.ts';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { divergedTable, QUICK_REPAIRS, runningJobs } from './repair-scenarios.ts';

const deployment = useDeployment({ nodes: 1, register: false, serverConfig: QUICK_REPAIRS });

/** Lets one job of the table through, and makes each change while a later one is under way. */
async function interrupt(gate, changes: ((job) => unknown)[]) {
  await gate.reached();
  for (const change of changes) {
    while (gate.held.length > 0) gate.releaseOne();
    await expect.poll(() => gate.held.length, { timeout: 60_000, interval: 5 }).toBeGreaterThan(0);
    await change(gate.held[0]);
  }
  gate.release();
}

it.each(branchNames)(
  'replicas converge on ScyllaDB %s, whatever happens in mid-run',
  async (release) => {
    const cluster = await addLightCluster(deployment, {
      release,
      datacenters: { dc1: 4 },
      scylla: { tokensPerNode: 4 },
    });
    const { sim } = cluster;
    const { hasTablets } = cluster.database;
    const expected = { 'vnodes.orders': divergedTable(cluster, 'vnodes.orders') };
    divergedTable(cluster, 'doomed.carts', { tablets: hasTablets && 4 });
    if (hasTablets)
      expected['tablets.events'] = divergedTable(cluster, 'tablets.events', { tablets: 16 });
    const gates = Object.keys(expected).map((table) => sim.repairs.hold(table));
    const dropping = sim.repairs.hold('doomed.carts', { times: 1 });
    sim.fakeSize('doomed.carts', 1);

    const keyspace = ['vnodes', 'tablets', 'doomed'];
    const task = await cluster.startTask('repair', { keyspace, small_table_threshold: 0 });
    const restartNode = (job) => sim.restartNode(job.node);
    const killServer = () => cluster.server.kill().then(() => cluster.server.start());
    await Promise.all([
      dropping.reached().then(() => {
        sim.execute('DROP TABLE doomed.carts');
        dropping.release();
      }),
      interrupt(gates[0], hasTablets ? [restartNode] : [restartNode, killServer]),
      hasTablets &&
        interrupt(gates[1], [
          () => sim.splitTablets('tablets.events'),
          () => sim.migrateTablet('tablets.events', 15),
          killServer,
          restartNode,
          () => sim.mergeTablets('tablets.events'),
        ]),
    ]);

    const { progress } = await cluster.waitForStatus(task, 'DONE');
    for (const [table, rows] of Object.entries(expected)) sim.assertRows(table, rows);
    expect(progress).toMatchObject({ success_percentage: 100, error: 0 });
    expect(runningJobs(cluster)).toEqual([]);
  },
);
