import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { invalid, messageOf } from '../../common/errors.ts';
import {
  abortTabletRepair,
  inspectRepairs,
  readClusterStamp,
  repairRanges,
  repairTablets,
  type RepairJobProgress,
} from '../../openapi/node-api/repair.ts';
import type { Engine } from '../engine/engine.ts';
import type { RunningRepair, TabletRepairs } from '../engine/repair-engine.ts';
import { handleCall, handleJob, type Handler, type JobContext } from '../jobs/handler.ts';

const ABORT_AGAIN_MS = 1000;

export function repairHandlers(engine: Pick<Engine, 'repairs' | 'members'>): Handler[] {
  const { repairs } = engine;
  const tablets = (): TabletRepairs => {
    if (!repairs.tablets) throw invalid('this database has no tablets');
    return repairs.tablets;
  };
  return [
    handleJob(repairRanges, async (request, context) => {
      await follow(await repairs.repairRanges(request), context);
      return {};
    }),
    handleJob(repairTablets, async (request, context) => {
      const onWait = (waitsFor: string): void =>
        context.trackProgress(() => ({ abortRefused: false, waitsFor }));
      return follow(await tablets().start(request, context.signal, onWait), context);
    }),
    handleCall(abortTabletRepair, async ({ requestId }) => {
      await tablets().abort(requestId);
      return {};
    }),
    handleCall(inspectRepairs, async () => ({
      active: await repairs.activeRepairs(),
      throttlesRanges: repairs.throttlesRanges,
    })),
    handleCall(readClusterStamp, async () => {
      const [members, schema] = await Promise.all([engine.members(), repairs.schemaVersion()]);
      const nodes = members.map(({ hostId, address, up, state, excluded }) =>
        [hostId, address, up, state, ...(excluded ? ['excluded'] : [])].join(),
      );
      return createHash('sha256')
        .update([schema, ...nodes.sort()].join(' '))
        .digest('hex');
    }),
  ];
}

/** A cancelled job lasts as long as its repair, so that the server knows when the nodes are free. */
async function follow<Result>(
  repair: RunningRepair<Result>,
  context: JobContext<RepairJobProgress>,
): Promise<Result> {
  const { signal, log } = context;
  const ended = new AbortController();
  let abortRefused = false;
  context.trackProgress(() => ({ abortRefused, requestId: repair.requestId }));

  async function abortWhenCancelled(): Promise<void> {
    if (!signal.aborted) await once(signal, 'abort', { signal: ended.signal });
    for (;;) {
      try {
        abortRefused = !(await repair.abort());
      } catch (error) {
        log.warn(`cannot abort a repair: ${messageOf(error)}`);
      }
      await delay(ABORT_AGAIN_MS, undefined, { signal: ended.signal });
    }
  }

  // It only ever rejects because the repair has ended.
  const aborting = abortWhenCancelled().catch(() => undefined);
  try {
    return await repair.finished;
  } finally {
    ended.abort();
    await aborting;
  }
}
