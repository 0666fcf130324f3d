import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { RingRange } from '../model/ring.ts';
import { isLocal, type Keyspace, type Table } from '../model/schema.ts';
import { ringOf, vnodeRing } from '../ring/placement.ts';
import { isTopologyBusy } from '../ring/tablets.ts';
import { flushTables } from '../storage/stored-schema.ts';
import { isInternal } from '../table-shape.ts';
import { runtimeError, type Call, type Route } from './route.ts';

export const tableRoutes: Route[] = [
  {
    route: 'GET /storage_service/keyspaces',
    optional: ['type'],
    later: { replication: '6.0' },
    handle: listKeyspaces,
  },
  {
    route: 'GET /column_family/name',
    handle: (call) =>
      call.shuffled(call.state.tables).map(({ keyspace, name }) => `${keyspace.name}:${name}`),
  },
  {
    route: 'GET /column_family/metrics/total_disk_space_used/{name}',
    handle(call) {
      const table = namedTable(call);
      return table.fakeSize ?? call.node.store(table).diskBytes;
    },
  },
  {
    route: 'GET /column_family/metrics/write/{name}',
    handle: (call) => call.node.store(namedTable(call)).writes,
  },
  {
    route: 'GET /storage_service/describe_ring/{keyspace}',
    later: { table: '6.0' },
    handle: describeRing,
  },
  {
    route: 'POST /storage_service/keyspace_flush/{keyspace}',
    optional: ['cf'],
    handle: (call) => flushTables(call.state, call.node, call.tables(call.keyspace(), 'cf')),
  },
  {
    route: 'POST /storage_service/flush',
    since: '6.0',
    handle: ({ state, node }) => flushTables(state, node, state.tables),
  },
  {
    route: 'GET /column_family/autocompaction/{name}',
    handle: (call) => call.node.autoCompaction(namedTable(call)).value,
  },
  ...Object.entries({ POST: true, DELETE: false }).flatMap(([method, enabled]): Route[] => [
    {
      route: `${method} /column_family/autocompaction/{name}`,
      handle: (call) => toggleCompaction(call, [namedTable(call)], enabled),
    },
    {
      route: `${method} /storage_service/auto_compaction/{keyspace}`,
      optional: ['cf'],
      handle: (call) => toggleCompaction(call, call.tables(call.keyspace(), 'cf'), enabled),
    },
  ]),
  {
    route: 'POST /storage_service/tablets/balancing',
    since: '6.0',
    required: ['enabled'],
    async handle(call) {
      const enabled = call.text('enabled');
      if (enabled !== 'true' && enabled !== 'false') {
        throw runtimeError("Parameter must be either 'true' or 'false'");
      }
      call.requireQuorum();
      call.state.balancing.set(enabled === 'true');
      await awaitTransitions(call, enabled === 'true');
    },
  },
  {
    route: 'GET /storage_service/view_build_statuses/{keyspace}/{view}',
    handle(call) {
      const view = call.keyspace().tables.get(call.text('view'))?.view;
      const value = !view ? 'UNKNOWN' : view.built ? 'SUCCESS' : 'STARTED';
      return call.shuffled(call.state.nodes).map(({ address }) => ({ key: address, value }));
    },
  },
];

/** The setting is stored by now. Later releases wait only to pause, and only for what has begun. */
async function awaitTransitions({ state, node }: Call, enabled: boolean): Promise<void> {
  const maps = state.tables.flatMap(({ tablets }) => tablets?.transitions ?? []);
  const begun = maps.flatMap((map) => Array.from(map.keys(), (range) => ({ map, range })));
  const isBusy = state.release.has('2025.4.3')
    ? () => begun.some(({ map, range }) => map.has(range))
    : () => isTopologyBusy(state);
  if (enabled && node.release.has('2025.4.3')) return;
  while (isBusy()) await delay(10, undefined, { signal: node.stopping });
}

function listKeyspaces(call: Call): string[] {
  const { type = 'all', replication = 'all' } = call.parameters;
  if (!/^(all|user|non_local_strategy)$/.test(type)) call.violation(`has the type ${type}`);
  if (!/^(all|tablets|vnodes)$/.test(replication)) {
    call.violation(`has the replication ${replication}`);
  }
  const isWanted = (keyspace: Keyspace): boolean =>
    !(type === 'user' && isInternal(keyspace)) &&
    !(type === 'non_local_strategy' && isLocal(keyspace)) &&
    (replication === 'all' ||
      (replication === 'tablets') === (keyspace.initialTablets !== undefined));
  const keyspaces = call.shuffled(call.state.keyspaces.values());
  return keyspaces.filter(isWanted).map(({ name }) => name);
}

function namedTable(call: Call): Table {
  const [keyspace = '', table = ''] = call.text('name').split(/:(.*)/);
  return call.table(call.keyspace(keyspace), table);
}

function describeRing(call: Call): object[] {
  const { state, node, parameters } = call;
  const keyspace = call.keyspace();
  const table = parameters.table === undefined ? undefined : call.table(keyspace, parameters.table);
  if (keyspace.initialTablets === undefined) {
    return call.shuffled(vnodeRing(state, keyspace, node)).map(ringElement);
  }
  if (!table) {
    throw runtimeError(`The keyspace ${keyspace.name} has tablet table. Query with the table name`);
  }
  return ringOf(state, table, node).map(ringElement);
}

function ringElement({ start, end, replicas }: RingRange): object {
  return {
    start_token: String(start),
    end_token: String(end),
    endpoints: replicas.map(({ address }) => address),
    rpc_endpoints: replicas.map(({ cqlAddress }) => cqlAddress),
    endpoint_details: replicas.map(({ address: host, dc, rack }) => ({
      host,
      datacenter: dc,
      rack,
    })),
  };
}

async function toggleCompaction({ node }: Call, tables: Table[], enabled: boolean): Promise<void> {
  const { memory } = node;
  if (memory.togglingCompaction) throw runtimeError('Autocompaction toggle is busy');
  memory.togglingCompaction = true;
  for (const table of tables) node.autoCompaction(table).set(enabled);
  await nextTurn();
  memory.togglingCompaction = false;
}
