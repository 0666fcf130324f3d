import fc from 'fast-check';
import { expect, it } from 'vitest';
import { groupBy } from '../../../common/group-by.ts';
import { recordedRing } from '../../server/tasks/repair/rings.ts';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { hasSharedData } from '../../support/shared-data.ts';
import { divergedTable, expectEachTokenOnce, QUICK_REPAIRS } from './repair-scenarios.ts';

const deployment = useDeployment({ nodes: 1, register: false, serverConfig: QUICK_REPAIRS });

/** Repairs a diverged table, and judges the run only by what the nodes saw and now hold. */
async function expectSoundRepair(cluster, table: string, options, { intensity, parallel }) {
  const { sim } = cluster;
  const rows = divergedTable(cluster, table, options);
  // Long enough for jobs that may overlap to do so.
  sim.repairs.delay(table, 15);
  sim.resetRepairPeaks();
  const pace = { intensity, parallel };
  await cluster.runTask('repair', { keyspace: [table], small_table_threshold: 0, ...pace });

  sim.assertRows(table, rows);
  expectEachTokenOnce(sim.repairs.matching(table));
  const { requests, byHostId } = sim.repairPeaks;
  expect(requests).toBeLessThanOrEqual(parallel || Infinity);
  const allowed = (each: number) => Math.max(1, Math.floor((intensity || Infinity) * each));
  for (const { hostId, shards } of sim.nodes.filter((node) => node.hostId in byHostId)) {
    const { jobs, ranges, tablets } = byHostId[hostId];
    expect(jobs).toBeLessThanOrEqual(1);
    expect(ranges).toBeLessThanOrEqual(allowed(1));
    expect(tablets).toBeLessThanOrEqual(allowed(shards));
  }
}

const paces = fc.record({
  intensity: fc.constantFrom(0, 0.5, 1, 2, 5),
  parallel: fc.constantFrom(0, 1, 2),
});

const shapes = fc.record({
  dcs: fc.array(fc.integer({ min: 3, max: 5 }), { minLength: 1, maxLength: 2 }),
  shards: fc.array(fc.integer({ min: 1, max: 4 }), { minLength: 10, maxLength: 10 }),
  tokensPerNode: fc.integer({ min: 1, max: 3 }),
  release: fc.constantFrom('6.2', '2025.1', '2026.2'),
  seed: fc.nat(),
  replication: fc.integer({ min: 2, max: 3 }),
  tablets: fc.constantFrom(8, 16),
  vnodePace: paces,
  tabletPace: paces,
});

it.each(fc.sample(shapes, { seed: 7, numRuns: 6, unbiased: true }))(
  'random ring %# is covered exactly once, within the limits',
  async ({ dcs, shards, tokensPerNode, release, seed, replication, tablets, ...pace }) => {
    const cluster = await addLightCluster(deployment, {
      release,
      datacenters: Object.fromEntries(dcs.map((nodes, index) => [`dc${index + 1}`, nodes])),
      scylla: { seed, tokensPerNode, nodes: shards.map((count) => ({ shards: count })) },
    });
    await expectSoundRepair(cluster, 'vnodes.orders', { replication }, pace.vnodePace);
    await expectSoundRepair(cluster, 'tablets.events', { replication, tablets }, pace.tabletPace);
  },
);

it.skipIf(!hasSharedData).each([
  ['two-dc-rf3-rf3', "'NetworkTopologyStrategy', 'dc1': 3, 'dc2': 3", 0, 0],
  ['dc2-rf2', "'NetworkTopologyStrategy', 'dc2': 2", 1, 0],
  ['simple-rf2', "'SimpleStrategy', 'replication_factor': 2", 2, 2],
])('so is the recorded ring %s', async (name, replication, intensity, parallel) => {
  const { ranges, dcOf } = recordedRing(name);
  const owned = groupBy(ranges, (range) => range.replicas[0]);
  const hosts = [...dcOf.keys()];
  const nodes = hosts.map((host) => ({
    dc: dcOf.get(host),
    tokens: owned.get(host)?.map((range) => range.end),
  }));
  const cluster = await addLightCluster(deployment, {
    datacenters: { [nodes[0].dc!]: nodes.length },
    scylla: { nodes },
  });
  const { sim } = cluster;
  sim.execute(
    `CREATE KEYSPACE shop WITH replication = {'class': ${replication}} AND tablets = {'enabled': false}`,
  );
  await expectSoundRepair(cluster, 'shop.orders', {}, { intensity, parallel });

  const linesOf = (ring, nameOf) =>
    ring.map(({ start, end, replicas }) => [start, end, replicas.map(nameOf).sort()].join()).sort();
  expect(linesOf(sim.ring('shop.orders'), (node) => hosts[sim.nodes.indexOf(node)])).toEqual(
    linesOf(ranges, String),
  );
});
