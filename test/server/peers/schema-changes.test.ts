import { expect, it } from 'vitest';
import { conflict } from '../../../common/errors.ts';
import { startScyllaCluster } from '../../../sandbox/scylla/cluster.ts';
import { withConnection } from '../../../server/cluster/cluster-connection.ts';
import { Topology } from '../../../server/cluster/topology.ts';
import { connectAlternator } from '../../../server/schema/live/alternator-tables.ts';

it('confirms the lease before each schema change, over CQL and Alternator', async ({
  onTestFinished,
}) => {
  const sim = await startScyllaCluster({ datacenters: { dc1: 1 }, alternator: {} });
  onTestFinished(() => sim.stop());
  sim.createTable('shop.first');
  sim.createTable('shop.second');
  const { address } = sim.node(0);
  const description = {
    capabilities: {},
    cql: { address, port: sim.ports.cql },
    alternator: { address, port: sim.ports.alternator },
  };
  const agent = { call: async () => ({}) };
  const topology = new Topology([{ address, dc: 'dc1', description, agent } as any]);
  let confirmationsLeft = 1;
  const mandate: any = {
    async confirm() {
      if (confirmationsLeft-- <= 0) throw conflict('no longer leads');
    },
  };

  await withConnection(
    { secrets: {} } as any,
    async () => topology,
    async (cluster) => {
      const [session, alternator] = [await cluster.cql(), await connectAlternator(cluster)];
      await session.changeSchema('DROP TABLE shop.first');
      await expect(session.changeSchema('DROP TABLE shop.second')).rejects.toThrow(
        'no longer leads',
      );
      await expect(alternator('DeleteTable', { TableName: 'any' })).rejects.toThrow(
        'no longer leads',
      );
      expect(await alternator('ListTables', {})).toEqual({ TableNames: [] });
    },
    mandate,
  );
  const tables = sim.execute(
    "SELECT table_name FROM system_schema.tables WHERE keyspace_name = 'shop'",
  );
  expect(tables).toEqual([{ table_name: 'second' }]);
});
