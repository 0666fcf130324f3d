import type { Tablet, TabletMap } from '../model/ring.ts';
import { isColocated } from '../model/schema.ts';
import { startRangeRepair, type RangeRepair } from '../repair/range-repair.ts';
import { rangeViolations } from '../repair/range-violations.ts';
import { startTabletRepair } from '../repair/tablet-repair.ts';
import { rangeAt } from '../ring/placement.ts';
import type { Task } from '../tasks.ts';
import { MAX_TOKEN, MIN_TOKEN, overlap, type TokenRange } from '../token.ts';
import { badRequest, HttpError, runtimeError, type Call, type Route } from './route.ts';
import { waitFor } from './task-routes.ts';

const STATUSES = { running: 'RUNNING', done: 'SUCCESSFUL', failed: 'FAILED' };

export const repairRoutes: Route[] = [
  {
    route: 'POST /storage_service/repair_async/{keyspace}',
    optional: [
      ['columnFamilies', 'ranges', 'primaryRange', 'startToken', 'endToken'],
      ['hosts', 'dataCenters', 'ignore_nodes', 'ranges_parallelism'],
      ['parallelism', 'jobThreads', 'incremental', 'trace'],
    ].flat(),
    later: { small_table_optimization: '6.0' },
    strict: true,
    handle(call) {
      const repair = rangeRepairOf(call);
      checkCombination(call, repair);
      for (const what of rangeViolations(repair)) {
        call.violation(`for ${repair.keyspace.name} ${what}`);
      }
      return startRangeRepair(repair);
    },
  },
  {
    route: 'GET /storage_service/repair_async/{keyspace}',
    required: ['id'],
    handle: (call) => STATUSES[repairOf(call)?.state ?? 'done'],
  },
  {
    route: 'GET /storage_service/repair_status',
    required: ['id'],
    optional: ['timeout'],
    async handle(call) {
      const [repair, timeout = -1] = [repairOf(call), call.integer('timeout')];
      if (timeout < -1) throw badRequest('timeout can only be -1 or a non negative integer');
      if (repair) await waitFor(repair, timeout === -1 ? undefined : timeout);
      return STATUSES[repair?.state ?? 'done'];
    },
  },
  {
    route: 'GET /storage_service/active_repair',
    handle: ({ node }) =>
      node.memory.repairs.flatMap(({ state }, index) => (state === 'running' ? [index + 1] : [])),
  },
  ...['force_terminate_repair', 'force_terminate'].map((name): Route => ({
    route: `POST /storage_service/${name}`,
    handle: ({ node }) => node.memory.repairs.forEach((repair) => repair.abort()),
  })),
  {
    route: 'POST /storage_service/tablets/repair',
    since: '2025.1',
    required: ['ks', 'table', 'tokens'],
    optional: ['hosts_filter', 'dcs_filter', 'await_completion'],
    later: { incremental_mode: '2025.4' },
    handle: repairTablets,
  },
];

function repairOf(call: Call): Task | undefined {
  const [id = 0, { repairs }] = [call.integer('id'), call.node.memory];
  if (id > repairs.length) throw badRequest(`unknown repair id ${id}`);
  return repairs[id - 1];
}

function rangeRepairOf(call: Call): RangeRepair {
  const { state, node, parameters } = call;
  const { ranges, startToken, endToken } = parameters;
  const keyspace = call.keyspace();
  const bounds = `${startToken ?? MIN_TOKEN}:${endToken ?? MAX_TOKEN}`;
  return {
    state,
    node,
    keyspace,
    tables: call.tables(keyspace, 'columnFamilies', 500),
    ranges: ranges?.split(',').map(parseRange),
    within: (startToken ?? endToken) === undefined ? undefined : parseRange(bounds),
    primaryOnly: call.flag('primaryRange'),
    smallTable: call.flag('small_table_optimization'),
    hosts: call.list('hosts'),
    datacenters: call.list('dataCenters'),
    ignored: call.list('ignore_nodes'),
    parameters,
  };
}

function parseRange(text: string): TokenRange {
  const [start, end, ...more] = text.split(':').map(parseToken);
  if (start !== undefined && end !== undefined && more.length === 0) return { start, end };
  throw runtimeError(`range ${text} must have two tokens separated by ':'`);
}

function parseToken(text: string): bigint | undefined {
  const token = /^-?\d+$/.test(text) ? BigInt(text) : undefined;
  return token !== undefined && token >= MIN_TOKEN && token <= MAX_TOKEN ? token : undefined;
}

function checkCombination(call: Call, repair: RangeRepair): void {
  const { node, keyspace, hosts, datacenters, ignored } = repair;
  const refuse = node.release.has('6.0') ? badRequest : runtimeError;
  if (!/^(-?\d+)?$/.test(call.text('ranges_parallelism'))) {
    throw runtimeError('cannot parse integer: ranges_parallelism');
  }
  if (!/^[01]?$/.test(call.text('parallelism'))) throw runtimeError('unsupported parallelism');
  if (call.flag('incremental')) throw runtimeError('unsupported incremental repair');
  if (call.flag('trace')) throw runtimeError('unsupported trace');
  if (node.status !== 'normal') throw runtimeError('Node is not in NORMAL status yet!');
  if (keyspace.initialTablets !== undefined || keyspace.migrating) {
    if (node.release.has('2025.4')) {
      throw new HttpError(403, `Cannot repair tablet keyspace ${keyspace.name}`);
    }
    if (repair.within ?? repair.smallTable) {
      throw badRequest('startToken, endToken and small_table_optimization do not apply to tablets');
    }
  }
  if (hosts.length > 0 && datacenters.length > 0) {
    throw refuse('Cannot combine data centers and hosts options.');
  }
  if (hosts.length > 0 && ignored.length > 0) {
    throw refuse('Cannot combine ignore_nodes and hosts options.');
  }
  const reachesElsewhere = hosts.length > 0 || datacenters.some((dc) => dc !== node.dc);
  if (repair.primaryOnly && !repair.ranges && reachesElsewhere) {
    throw refuse('You need to run primary range repair on all nodes in the cluster.');
  }
}

async function repairTablets(call: Call): Promise<object> {
  const { state, node, parameters } = call;
  const table = call.table(call.keyspace(call.text('ks')), call.text('table'));
  const [hostIds, datacenters] = [call.list('hosts_filter'), call.list('dcs_filter')];
  const malformed = hostIds.find((id) => !/^[0-9a-f-]{36}$/i.test(id));
  if (malformed !== undefined) throw badRequest(`Wrong host_id format ${malformed}`);
  if (!/^(true|false|)$/.test(call.text('await_completion'))) {
    throw runtimeError("await_completion must be either 'true' or 'false'");
  }
  if (!/^(incremental|full|disabled|)$/.test(call.text('incremental_mode'))) {
    throw runtimeError(`Invalid tablet repair incremental mode: ${parameters.incremental_mode}`);
  }
  if (!state.release.has('2025.1')) {
    throw runtimeError('The TABLET_REPAIR_SCHEDULER feature is not enabled on the cluster yet');
  }
  if (!table.tablets) throw runtimeError(`Tablet map not found for table ${table.id}`);
  if (isColocated(table)) {
    const quoted = (name?: string): string => `'${table.keyspace.name}'.'${name}'`;
    throw badRequest(
      `Cannot set repair request on table ${quoted(table.name)} because it is colocated with the base table ${quoted(table.base?.name)}.`,
    );
  }
  call.requireQuorum();
  for (const name of [
    ...hostIds.filter((id) => !state.nodes.some(({ hostId }) => hostId === id)),
    ...datacenters.filter((dc) => !state.datacenters.includes(dc)),
  ]) {
    call.violation(`has a filter that names ${name}, which is not in the cluster`);
  }

  const tablets = selectTablets(call, table.tablets);
  const task = startTabletRepair({ state, node, table, tablets, hostIds, datacenters, parameters });
  if (call.flag('await_completion')) await task.finished;
  return { tablet_task_id: task.id };
}

function selectTablets(call: Call, { ranges, inRepair }: TabletMap): Tablet[] {
  const tabletAt = (text: string): Tablet => {
    const token = parseToken(text);
    if (token === undefined) call.violation(`has ${text} among its tokens`);
    return rangeAt(ranges, token ?? 0n);
  };
  const tablets =
    call.text('tokens') === 'all' ? ranges : [...new Set(call.list('tokens').map(tabletAt))];
  for (const [range, taskId] of inRepair) {
    const busy = tablets.find((tablet) => overlap(tablet, range));
    if (!busy) continue;
    const tablet = `Tablet ${ranges.indexOf(busy)}`;
    throw runtimeError(`${tablet} is already in repair by tablet_task_id=${taskId}`);
  }
  return tablets;
}
