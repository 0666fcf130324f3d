import { once } from 'node:events';
import type { RepairJob } from '../activity.ts';
import type { Ring } from '../model/ring.ts';
import { isDropped, isLocal, type Keyspace, type Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { rangeAt, ringOf } from '../ring/placement.ts';
import type { ClusterState } from '../state.ts';
import { reconcile } from '../storage/replicas.ts';
import { fullName } from '../table-shape.ts';
import type { Task } from '../tasks.ts';
import { overlap, unwrap, type TokenRange } from '../token.ts';
import { flushHints } from './hints.ts';
import { runJob } from './job.ts';

export interface RangeRepair {
  state: ClusterState;
  node: ScyllaNode;
  keyspace: Keyspace;
  tables: Table[];
  /** Without them, all that the node replicates. */
  ranges: TokenRange[] | undefined;
  /** From `startToken` and `endToken`. */
  within: TokenRange | undefined;
  primaryOnly: boolean;
  smallTable: boolean;
  hosts: string[];
  datacenters: string[];
  ignored: string[];
  parameters: Record<string, string>;
}

/** Returns the repair's ID. What is wrong from here on shows only as `FAILED`. */
export function startRangeRepair(repair: RangeRepair): number {
  const { node, keyspace } = repair;
  const sequenceNumber = node.memory.repairs.length + 1;
  const spec = { module: 'repair', type: 'repair', progressUnits: 'ranges', sequenceNumber };
  node.memory.repairs.push(
    node.startTask({ ...spec, keyspace: keyspace.name, table: '' }, (task) => run(repair, task)),
  );
  return sequenceNumber;
}

function run(repair: RangeRepair, task: Task): Promise<void> {
  const { state, node, keyspace, tables, smallTable, parameters } = repair;
  const selected = state.nodes.filter((each) => isSelected(repair, each));
  const plans = (isLocal(keyspace) ? [] : tables).map((table) => ({
    table,
    ring: rangesToRepair(repair, table).map((range) => ({
      ...range,
      replicas: range.replicas.filter((replica) => selected.includes(replica)),
    })),
  }));
  const planned = plans.flatMap(({ ring }) => ring);
  const peers = smallTable
    ? selected.filter(({ tokens }) => tokens.length > 0)
    : planned.flatMap(({ replicas }) => replicas);
  const job: RepairJob = {
    text: tables.map(fullName).join(),
    kind: 'ranges',
    node,
    requestId: task.id,
    keyspace: keyspace.name,
    tables: tables.map(({ name }) => name),
    ranges:
      (smallTable ? undefined : repair.ranges) ??
      (plans[0]?.ring ?? []).map(({ start, end }) => ({ start, end })),
    participants: [...new Set([node, ...peers])],
    parameters,
    outcome: 'running',
  };

  const isIgnored = (each: ScyllaNode): boolean => repair.ignored.includes(each.address);
  // Repair history is written only if exactly as many nodes took part as there are replicas.
  job.freesTombstones = plans.every(({ table, ring }) => {
    const copies = ringOf(state, table, node)[0]?.replicas.length;
    return (
      flushHints(state, table, isIgnored) !== undefined &&
      ring.every(({ replicas }) => (smallTable ? job.participants : replicas).length === copies)
    );
  });

  task.progress.total = planned.length;
  return runJob(state, job, task.signal, async () => {
    checkSelection(repair, planned);
    if (Number(parameters.ranges_parallelism) < 1) {
      await once(task.signal, 'abort');
      task.signal.throwIfAborted();
    }
    for (const { table, ring } of plans) if (!isDropped(table)) reconcile(table, ring);
    task.progress.completed = planned.length;
  });
}

function rangesToRepair(repair: RangeRepair, table: Table): Ring {
  const { state, node, ranges, within } = repair;
  const ring = ringOf(state, table, node);
  if (repair.smallTable) return ring;
  const own = ring.filter(({ replicas }) =>
    repair.primaryOnly && !ranges ? replicas[0] === node : replicas.includes(node),
  );
  if (table.tablets) return ranges ? narrowed(own, ranges) : own;
  // The node looks only at the end token, and takes part whether or not it is a replica.
  const asked = ranges?.map((range) => ({
    ...range,
    replicas: [...new Set([node, ...rangeAt(ring, range.end).replicas])],
  }));
  return within ? narrowed(asked ?? own, [within]) : (asked ?? own);
}

function narrowed(ring: Ring, ranges: TokenRange[]): Ring {
  const bounds = ranges.flatMap(unwrap);
  return ring.flatMap((range) =>
    unwrap(range)
      .flatMap((part) => bounds.flatMap((bound) => overlap(part, bound) ?? []))
      .map((part) => ({ ...part, replicas: range.replicas })),
  );
}

function isSelected(repair: RangeRepair, node: ScyllaNode): boolean {
  const { state, hosts, datacenters, ignored } = repair;
  const isIn = (addresses: string[]): boolean =>
    addresses.some((address) => state.nodeAt(address) === node);
  return (
    (hosts.length === 0 || isIn(hosts)) &&
    (datacenters.length === 0 || datacenters.includes(node.dc)) &&
    !isIn(ignored)
  );
}

function checkSelection(repair: RangeRepair, planned: Ring): void {
  const unknown = repair.datacenters.find((dc) => !repair.state.datacenters.includes(dc));
  if (unknown !== undefined) throw new Error(`Unknown data center '${unknown}'`);
  if (!isSelected(repair, repair.node)) {
    throw new Error('The current host must be part of the repair');
  }
  if (repair.smallTable || repair.hosts.length === 0) return;
  if (planned.some(({ replicas }) => replicas.length < 2)) {
    throw new Error('Repair requires at least two endpoints that are neighbors');
  }
}
