import { kindOf, unavailable } from '../../../../common/errors.ts';
import {
  abortTabletRepair,
  repairTablets,
  type TabletRepairRequest,
  type TabletRepairResult,
} from '../../../../openapi/node-api/repair.ts';
import { isLive } from '../../../cluster/topology.ts';
import { incrementalModeOf } from '../incremental-mode.ts';
import type { RingRange } from '../plan/ring-plan.ts';
import type { RepairRun } from '../run-state.ts';
import type { TableRepair } from '../table-outcomes.ts';
import { runNodeJob } from './node-jobs.ts';
import type { RepairTimes } from './tablet-times.ts';

export interface TabletJob {
  /** As they were when the job started. All need the same filter. */
  tablets: RingRange[];
  /** The request names no tokens, and so covers the table however its tablets change. */
  wholeTable: boolean;
  startedAt: number;
  timesBefore?: RepairTimes;
}

export async function sendTabletJob(
  run: RepairRun,
  repair: TableRepair,
  job: TabletJob,
  signal: AbortSignal,
): Promise<TabletRepairResult> {
  const { nodes } = job.tablets[0]!.replicas;
  const node = nodes.flatMap((hostId) => run.view.nodes.get(hostId) ?? []).find(isLive);
  if (!node) throw unavailable('no replica that could start the job is up');
  const request = requestFor(run, repair, job);
  const untrack = repair.trackJob(job.tablets, () => run.setup.clock.now());
  let requestId: string | undefined;
  let waitsFor: string | undefined;
  try {
    return await runNodeJob(run, node, signal, (id, options) =>
      node.agent.runJob(repairTablets, id, request, {
        ...options,
        onProgress: (progress) => ({ requestId, waitsFor } = progress),
      }),
    );
  } catch (error) {
    if (requestId !== undefined) await abortRequest(run, requestId);
    if (waitsFor) {
      run.notice(
        `${repair.name} was held up by the tablet repair ${waitsFor}, which is another's or lost its reply; "nodetool tasks abort ${waitsFor}" ends it`,
      );
    }
    throw error;
  } finally {
    untrack();
  }
}

function requestFor(
  run: RepairRun,
  repair: TableRepair,
  { tablets, wholeTable }: TabletJob,
): TabletRepairRequest {
  const { narrowed, partial } = tablets[0]!.replicas;
  const [{ view }, { table }] = [run, repair];
  const { dcs } = view.topology;
  const upNodes = [...view.nodes.values()].filter(isLive).map((node) => node.hostId);
  return {
    keyspace: table.keyspace,
    table: table.table,
    tokens: wholeTable ? 'all' : tablets.map((tablet) => String(tablet.end)),
    dcs: narrowed && view.dcs.length < dcs.length ? view.dcs : undefined,
    hostIds: partial ? upNodes : undefined,
    incrementalMode: incrementalModeOf(run, repair),
  };
}

/** The cluster retries a request for ever, even when the node that made it is gone. */
async function abortRequest(run: RepairRun, requestId: string): Promise<void> {
  await run.view.topology
    .askAny((node) => node.agent.call(abortTabletRepair, { requestId }, { once: true }))
    .catch((error: unknown) => {
      run.setup.context.log.warn({ err: error, requestId }, 'cannot abort a tablet repair');
      if (kindOf(error) !== 'unavailable') return;
      run.notice(
        `no node could be told to abort the tablet repair ${requestId}, which may still be running`,
      );
    });
}
