import { networkInterfaces } from 'node:os';
import { expect, test, vi } from 'vitest';
import { handleCall } from '../../../agent/jobs/handler.ts';
import { unavailable } from '../../../common/errors.ts';
import { listMembers, type Member } from '../../../openapi/node-api/node.ts';
import { discover } from '../../../server/cluster/discovery.ts';
import { startDeployment } from '../../support/deployment.ts';
import { inProcessAgent } from '../../support/in-process-agent.ts';

vi.mock('node:dns/promises', () => ({
  lookup: async () => [{ address: '127.9.0.7' }, { address: '127.9.0.8' }],
}));

test('nodes that all got new addresses are found through their DNS name, whichever record answers', async () => {
  const moved: Member = {
    hostId: 'h1',
    address: '127.9.0.8',
    dc: 'dc1',
    rack: 'r',
    up: false,
    state: 'normal',
  };
  const agentAt = (address: string) =>
    inProcessAgent(address, [
      handleCall(listMembers, async () => {
        if (address !== moved.address) throw unavailable('no answer');
        return [moved];
      }),
    ]);
  const known = [{ hostId: 'h1', address: '127.9.0.1' }];
  const topology = await discover({ host: 'db.example', known, agentAt });
  expect(topology.node('h1').address).toBe('127.9.0.8');
});

const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

test.skipIf(!hasIPv6)(
  'an IPv6 address is one node in status, filters and plans, however it is spelt',
  async () => {
    const long = '0:0:0:0:0:0:0:1';
    const d = await startDeployment({
      nodes: 2,
      scylla: { nodes: [{ address: '::1' }] },
      register: { host: long },
    });
    d.sim.createTable('shop.orders', { replication: 2 });
    d.sim.write('shop.orders', { a: '1' }, { on: [d.sim.node(1)] });

    const status = await d.apiOk('GET', 'status');
    expect(status).toHaveLength(2);
    expect(status).toContainEqual(
      expect.objectContaining({ host: '::1', cql_status: 'UP', rest_status: 'UP' }),
    );
    const { progress } = await d.runTask('repair', { keyspace: ['shop'], host: long });
    expect(progress.hosts.map(({ host }) => host).sort()).toEqual([d.sim.node(1).address, '::1']);
    d.sim.assertRows('shop.orders', { a: '1' });
  },
);
