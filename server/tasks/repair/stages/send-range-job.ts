import { unavailable } from '../../../../common/errors.ts';
import { repairRanges } from '../../../../openapi/node-api/repair.ts';
import { isLive, type LiveNode } from '../../../cluster/topology.ts';
import type { RangeJob } from '../plan/range-dispatcher.ts';
import type { RangeWork } from '../plan/range-job.ts';
import { nodesOf, type RingRange } from '../plan/ring-plan.ts';
import type { RepairRun } from '../run-state.ts';
import type { TableRepair } from '../table-outcomes.ts';
import { awaitLostJob, runNodeJob } from './node-jobs.ts';

export interface TableWork extends RangeWork {
  repair: TableRepair;
}

export async function sendRangeJob(
  run: RepairRun,
  job: RangeJob<TableWork>,
  signal: AbortSignal,
): Promise<void> {
  const { pieces, wholeTable } = job;
  const { repair } = job.work;
  const ranges = [...new Set(pieces.map((piece) => piece.of))];
  const nodes = nodesOf(ranges).flatMap((hostId) => run.view.nodes.get(hostId) ?? []);
  const leader = chooseLeader(nodes.filter(isLive), wholeTable ? [] : ranges, job.failures);
  // A whole-table pass would otherwise take in every node that owns a token.
  const namesNodes =
    ranges.some((range) => range.replicas.narrowed) ||
    (wholeTable && nodes.length < run.view.topology.nodes.length);
  const request = {
    keyspace: repair.table.keyspace,
    table: repair.table.table,
    wholeTable,
    ranges: wholeTable
      ? []
      : pieces.map(({ start, end }) => ({ start: `${start}`, end: `${end}` })),
    addresses: namesNodes ? nodes.map((node) => node.address) : undefined,
    rangesInParallel: job.rangesAtOnce,
  };

  const untrack = repair.trackJob(ranges, () => run.setup.clock.now());
  try {
    await runNodeJob(run, leader, signal, (id, options) =>
      leader.agent.runJob(repairRanges, id, request, options),
    );
  } catch (error) {
    await awaitLostJob(run, leader, error, signal);
    throw error;
  } finally {
    untrack();
  }
}

/** The leader must hold every range. Fewest shards is best; each failure moves on to the next. */
function chooseLeader(nodes: LiveNode[], ranges: readonly RingRange[], failures: number): LiveNode {
  const candidates = nodes
    .filter((node) => ranges.every((range) => range.replicas.nodes.includes(node.hostId)))
    .sort((a, b) => a.description.shards - b.description.shards);
  const leader = candidates[failures % candidates.length];
  if (!leader) throw unavailable('no replica that could lead the job is up');
  return leader;
}
