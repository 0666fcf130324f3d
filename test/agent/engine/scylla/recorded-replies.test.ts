import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createScyllaEngine } from '../../../../agent/engine/scylla/scylla-engine.ts';
import { silentLog } from '../../../support/in-process-agent.ts';
import { hasSharedData, sharedData } from '../../../support/shared-data.ts';

const HOST_ID = '2938f381-882b-4da7-b94b-e78ad66a5ed4';
const recording = (name: string) => sharedData(`scylla-api/recorded/${name}`);

/**
 * An engine in front of a server that replays the recordings. A string names a recording; other
 * values stand in for routes that have none, and keep the engine on loopback.
 */
async function engineWith(overrides: Record<string, string> = {}) {
  const server = createServer((request, response) => {
    const url = new URL(request.url, 'http://node');
    const reply =
      replies[url.pathname + url.search] ??
      replies[url.pathname] ??
      `${url.pathname.slice(1).replaceAll('/', '_')}.json`;
    if (typeof reply !== 'string') return response.end(JSON.stringify(reply.value));
    const unknown = url.pathname.startsWith('/v2/config/')
      ? 'v2_config_enable_tablets.400.json'
      : 'storage_service_repair_status.404.json';
    const name = existsSync(recording(reply)) ? reply : unknown;
    response.statusCode = Number(/\.(\d{3})\.json$/.exec(name)?.[1] ?? 200);
    return response.end(readFileSync(recording(name)));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const replies = {
    '/metrics': 'metrics.txt',
    '/storage_service/host_id': 'host_id_map.json',
    '/storage_service/tokens/192.168.100.12': 'storage_service_tokens.json',
    '/storage_service/hostid/local': { value: HOST_ID },
    '/storage_service/keyspaces?type=non_local_strategy': { value: ['system_traces'] },
    '/storage_service/nodes/joining': { value: [] },
    '/storage_service/nodes/leaving': { value: [] },
    '/gossiper/endpoint/live': { value: ['192.168.100.12'] },
    '/storage_service/generation_number': { value: 1_599_808_811 },
    '/snitch/rack': { value: 'rack1' },
    '/v2/config/prometheus_address': { value: '127.0.0.1' },
    '/v2/config/prometheus_port': { value: port },
    ...overrides,
  };
  return createScyllaEngine({ api_address: '127.0.0.1', api_port: port }, silentLog);
}

describe.skipIf(!hasSharedData)("the ScyllaDB engine reads real nodes' replies", () => {
  test('about the node itself', async () => {
    const node = await (await engineWith()).describe();
    expect(node).toMatchObject({
      version: '3.1.0-0.20191012.9c3cdded9',
      address: '192.168.100.12',
      listenAddress: '192.168.100.100',
      dc: 'dc1',
      shards: 4,
      memoryBytes: 4 * 7_784_628_224,
      maxRepairRangesPerShard: 5,
      dataDirectories: ['/var/lib/scylla/data'],
      cql: {
        address: '1.2.3.4',
        port: 9042,
        tlsPort: 9142,
        requiresLogin: true,
        requiresClientCertificate: false,
      },
      alternator: { address: '192.168.100.100', port: 8000, tls: false, requiresLogin: true },
      objectStores: [{ name: 's3.us-east-1.amazonaws.com', provider: 's3', port: 9000 }],
      capabilities: { tablets: false, describeSchema: false, schemaFromSSTables: false },
    });
  });

  test('about options that its release lacks', async () => {
    const engine = await engineWith({
      '/v2/config/alternator_port': 'v2_config_alternator_disabled.400.json',
      '/v2/config/object_storage_endpoints': 'v2_config_object_storage_endpoints.400.json',
      '/v2/config/consistent_cluster_management':
        'v2_config_consistent_cluster_management.400.json',
    });
    expect(await engine.describe()).toMatchObject({
      alternator: undefined,
      objectStores: [],
      capabilities: { schemaFromSSTables: true },
    });
  });

  test('about the other nodes', async () => {
    expect(await (await engineWith()).members()).toMatchObject([
      { hostId: HOST_ID, address: '192.168.100.12', dc: 'dc1', up: true, state: 'normal' },
      { address: '192.168.100.22', up: false },
    ]);
  });

  test('about keyspaces, taking none for a tablet one on a release that ignores the question', async () => {
    const keyspaces = await (await engineWith()).keyspaces();
    expect(keyspaces.find(({ name }) => name === 'system_traces')).toMatchObject({
      replication: 'vnodes',
      tables: expect.arrayContaining(['sessions']),
    });
    expect(keyspaces.find(({ name }) => name === 'system').replication).toBe('local');
  });

  test('about tokens and rings, to the last digit', async () => {
    const engine = await engineWith();
    expect(await engine.tokens()).toEqual(
      JSON.parse(readFileSync(recording('storage_service_tokens.json'), 'utf8')),
    );
    const ring = await engine.ring('test_keyspace_dc2_rf2');
    expect(ring).toHaveLength(1536);
    expect(ring.filter(({ start, end }) => BigInt(start) > BigInt(end))).toHaveLength(1);
    expect(new Set(ring.map(({ start }) => start))).toEqual(new Set(ring.map(({ end }) => end)));
    expect(ring.every(({ addresses }) => addresses.length === 2)).toBe(true);
  });

  test('about sizes, counting a table that is gone as empty', async () => {
    const path = '/column_family/metrics/total_disk_space_used';
    const name = 'column_family_metrics_total_disk_space_used';
    const engine = await engineWith({
      [`${path}/a:here`]: `${name}.json`,
      [`${path}/a:gone`]: `${name}_no_table.400.json`,
      [`${path}/b:gone`]: `${name}_no_keyspace.400.json`,
    });
    const sizes = await engine.tableSizes([
      { keyspace: 'a', table: 'here' },
      { keyspace: 'a', table: 'gone' },
      { keyspace: 'b', table: 'gone' },
    ]);
    expect(sizes).toEqual([Number(readFileSync(recording(`${name}.json`), 'utf8')), 0, 0]);
  });

  test('about a route that is not there yet, as a passing fault', async () => {
    await expect((await engineWith()).ring('other')).rejects.toMatchObject({ kind: 'unavailable' });
  });
});
