import type { ScyllaNode } from '../node.ts';
import { compareTokens } from '../token.ts';
import { badRequest, type Call, type Route } from './route.ts';

// How far real shards differ is not known.
const SHARD_SKEW_MS = 100;

const get = (path: string, handle: Route['handle']): Route => ({ route: `GET ${path}`, handle });

export const identityRoutes: Route[] = [
  get('/storage_service/hostid/local', ({ node }) => node.hostId),
  get('/storage_service/host_id', (call) =>
    call.shuffled(call.state.nodes).map(({ address, hostId }) => ({ key: address, value: hostId })),
  ),
  get('/storage_service/cluster_name', ({ state }) => state.settings.name),
  get('/storage_service/partitioner_name', () => 'org.apache.cassandra.dht.Murmur3Partitioner'),
  get('/storage_service/scylla_release_version', ({ node }) => node.release.version),
  get('/storage_service/release_version', () => '3.0.8'),
  get('/storage_service/generation_number', ({ node }) => node.generation),
  get('/system/uptime_ms', uptimeOfSomeShard),
  { ...get('/snitch/datacenter', (call) => hostOf(call)?.dc ?? 'UNKNOWN_DC'), optional: ['host'] },
  { ...get('/snitch/rack', (call) => hostOf(call)?.rack ?? 'UNKNOWN_RACK'), optional: ['host'] },
  get('/gossiper/endpoint/live', (call) => addressesOf(call, ({ up }) => up)),
  get('/gossiper/endpoint/down', (call) => addressesOf(call, ({ up }) => !up)),
  ...['joining', 'leaving', 'moving'].map((name) =>
    get(`/storage_service/nodes/${name}`, (call) => addressesOf(call, (n) => n.status === name)),
  ),
  {
    ...get('/storage_service/nodes/excluded', ({ state }) =>
      state.nodes.filter((node) => state.excluded.has(node)).map(({ hostId }) => hostId),
    ),
    since: '2026.1',
  },
  get('/storage_service/tokens', ({ state }) => tokensOf(state.nodes)),
  get('/storage_service/tokens/{endpoint}', (call) =>
    tokensOf([call.state.nodeAt(call.text('endpoint'))]),
  ),
  get('/failure_detector/endpoints', (call) => call.shuffled(call.state.nodes).map(gossipAbout)),
  get('/storage_service/schema_version', ({ state }) => state.schemaVersion),
  get('/storage_proxy/schema_versions', (call) => [
    { key: call.state.schemaVersion, value: addressesOf(call, ({ up }) => up) },
  ]),
  {
    route: 'POST /raft/read_barrier',
    since: '6.1',
    optional: ['group_id', 'timeout'],
    handle(call) {
      if ((call.integer('timeout') ?? 60) <= 0) throw badRequest('timeout must be positive');
      const group = call.text('group_id');
      if (group !== '') throw badRequest(`Raft group ${group} not found`);
      call.requireQuorum();
    },
  },
];

/** Any shard may take the connection, and each counts from its own start. */
function uptimeOfSomeShard(call: Call): number {
  const { shards, memory } = call.node;
  const [shard = 0] = call.shuffled(Array.from({ length: shards }, (_, index) => index));
  return Math.floor(performance.now() - memory.startedAt) + shard * SHARD_SKEW_MS;
}

function addressesOf(call: Call, test: (node: ScyllaNode) => boolean): string[] {
  return call.shuffled(call.state.nodes.filter(test)).map(({ address }) => address);
}

function tokensOf(nodes: readonly (ScyllaNode | undefined)[]): string[] {
  const tokens = nodes.flatMap((node) => node?.tokens ?? []);
  return tokens.sort(compareTokens).map(String);
}

function hostOf({ state, node, parameters: { host } }: Call): ScyllaNode | undefined {
  return host === undefined ? node : state.nodeAt(host);
}

function gossipAbout(node: ScyllaNode): object {
  return {
    addrs: node.address,
    generation: node.generation,
    version: 1,
    update_time: Date.now(),
    is_alive: node.up,
    application_state: Object.entries({ 3: node.dc, 4: node.rack, 12: node.hostId }).map(
      ([number, value]) => ({ application_state: Number(number), value, version: 1 }),
    ),
  };
}
