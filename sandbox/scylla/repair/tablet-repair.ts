import { setTimeout as delay } from 'node:timers/promises';
import { workOn, type RepairJob } from '../activity.ts';
import type { Tablet } from '../model/ring.ts';
import { isDropped, type Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { isTopologyBusy, tabletsOf } from '../ring/tablets.ts';
import type { ClusterState } from '../state.ts';
import { fullName } from '../table-shape.ts';
import { Task } from '../tasks.ts';
import { overlap, type TokenRange } from '../token.ts';
import { flushHints, needsFlush } from './hints.ts';
import { reconcileInMode } from './incremental.ts';
import { runJob } from './job.ts';

interface TabletRepair {
  state: ClusterState;
  node: ScyllaNode;
  table: Table;
  tablets: Tablet[];
  hostIds: string[];
  datacenters: string[];
  parameters: Record<string, string>;
}

const RETRY_MS = 25;
const FIRST_LOOK_MS = 1000;
// The time to live of the rows of `system.repair_tasks`.
const KEPT_SECONDS = 10 * 24 * 3600;

/** All of a request's tablets start at once: the most that a real cluster could make of it. */
export function startTabletRepair(repair: TabletRepair): Task {
  const { state, table, tablets } = repair;
  const { inRepair } = tabletsOf(table);

  async function run(task: Task): Promise<void> {
    task.progress.total = tablets.length;
    await Promise.allSettled(
      tablets.map(async ({ start, end }) => {
        const range = { start, end };
        inRepair.set(range, task.id);
        await awaitFirstLook(repair, task)
          .then(() => repairUntilDone(repair, range, task))
          .finally(() => inRepair.delete(range));
      }),
    );
    if (task.progress.completed < tablets.length) task.signal.throwIfAborted();
  }

  const spec = { module: 'tablets', type: 'user_repair', progressUnits: 'tablets' };
  return state.clusterTasks.add(
    new Task({ ...spec, kind: 'cluster', ...workOn(table) }, state.shutdown.signal, run),
    state.release.has('2025.4.3') ? KEPT_SECONDS : 0,
  );
}

/**
 * Before 2025.4.3 a request that has ended is unknown. A real one takes several rounds of Raft, so
 * a client that asks at once still finds it; work that is instant has to wait for that.
 */
async function awaitFirstLook({ state, parameters }: TabletRepair, task: Task): Promise<void> {
  if (state.release.has('2025.4.3') || parameters.await_completion === 'true') return;
  while (!task.wasAskedAbout && Date.now() < task.startedAt + FIRST_LOOK_MS) {
    await delay(2, undefined, { signal: task.signal });
  }
}

async function repairUntilDone(repair: TabletRepair, range: TokenRange, task: Task): Promise<void> {
  const { state, table } = repair;
  while (!isDropped(table)) {
    if (canBeScheduled(repair, range)) {
      const { transitions } = tabletsOf(table);
      const transition = { ...range };
      transitions.set(transition, 'repair');
      const isDone = await attempt(repair, range, task);
      void afterBarrier(state, () => transitions.delete(transition));
      if (isDone) {
        task.progress.completed++;
        return;
      }
    }
    await delay(RETRY_MS, undefined, { signal: task.signal });
  }
}

function canBeScheduled({ state, table }: TabletRepair, range: TokenRange): boolean {
  const replicas = tabletsAt(table, range).flatMap((tablet) => tablet.replicas);
  if (state.lacksQuorum || replicas.some((node) => state.excluded.has(node))) return false;
  return passesBarrier(state) || !isTopologyBusy(state);
}

function passesBarrier(state: ClusterState): boolean {
  return state.nodes.every((node) => node.up || state.excluded.has(node));
}

/** A transition ends in a barrier over all nodes, replicas or not, and no abort spares it that. */
async function afterBarrier(state: ClusterState, end: () => void): Promise<void> {
  while (!passesBarrier(state) && !state.shutdown.signal.aborted) await delay(RETRY_MS);
  end();
}

async function attempt(repair: TabletRepair, range: TokenRange, task: Task): Promise<boolean> {
  const { state, node, table, parameters } = repair;
  const replicas = tabletsAt(table, range).flatMap((tablet) => selected(repair, tablet));
  if (!replicas.every(({ up }) => up)) return false;
  const job: RepairJob = {
    text: fullName(table),
    kind: 'tablet',
    node,
    requestId: task.id,
    keyspace: table.keyspace.name,
    tables: [table.name],
    ranges: [range],
    participants: [...new Set(replicas)],
    parameters,
    outcome: 'running',
  };
  const flushedAt = flushHints(state, table);
  job.freesTombstones = flushedAt !== undefined && !isFiltered(repair);
  const running = runJob(state, job, task.signal, () => repairTablets(repair, range, flushedAt));
  showOnLeader(job, running);
  await running.catch(() => undefined);
  return job.outcome === 'done';
}

/** The replica that leads a tablet's repair counts it among its own repairs. */
function showOnLeader({ participants: [leader], keyspace }: RepairJob, work: Promise<void>): void {
  if (!leader) return;
  const { repairs } = leader.memory;
  const spec = { module: 'repair', type: 'repair', progressUnits: 'ranges', keyspace, table: '' };
  repairs.push(leader.startTask({ ...spec, sequenceNumber: repairs.length + 1 }, () => work));
}

/** Tables that are colocated with this one get nothing, whatever the refusal to repair them says. */
function repairTablets(repair: TabletRepair, range: TokenRange, flushedAt: Date | undefined): void {
  const { state, node, table, parameters } = repair;
  if (isDropped(table)) return;
  const tablets = tabletsAt(table, range);
  const ring = tablets.map((tablet) => ({ ...tablet, replicas: selected(repair, tablet) }));
  const mode =
    parameters.incremental_mode ?? (node.release.has('2026.1') ? 'incremental' : 'disabled');
  reconcileInMode(table, ring, isFiltered(repair) ? 'disabled' : mode);
  if (needsFlush(table) && !flushedAt && failsWithoutFlush(node)) {
    throw new Error('Flush is needed for the repair, but failed');
  }
  if (isFiltered(repair)) return;
  for (const tablet of tablets) {
    tablet.repairTime = flushedAt ?? new Date(0);
    tablet.repairTimeWrittenAt = state.timestamp();
  }
}

function failsWithoutFlush({ release }: ScyllaNode): boolean {
  return (
    release.between('2025.1.11', '2025.2') ||
    release.between('2025.3.7', '2025.4') ||
    release.has('2025.4.1')
  );
}

function isFiltered({ hostIds, datacenters }: TabletRepair): boolean {
  return hostIds.length > 0 || datacenters.length > 0;
}

// A request follows its tablet through splits and merges.
function tabletsAt(table: Table, range: TokenRange): Tablet[] {
  return tabletsOf(table).ranges.filter((tablet) => overlap(tablet, range));
}

function selected({ hostIds, datacenters }: TabletRepair, { replicas }: Tablet): ScyllaNode[] {
  const nodes = replicas.filter(
    ({ hostId, dc }) =>
      (hostIds.length === 0 || hostIds.includes(hostId)) &&
      (datacenters.length === 0 || datacenters.includes(dc)),
  );
  return nodes.length < 2 ? [] : nodes;
}
