import { z } from 'zod';
import { failed, invalid } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { TabletRepairRequest, TabletRepairResult } from '../../../openapi/node-api/repair.ts';
import type { RunningRepair, TabletRepairs } from '../repair-engine.ts';
import { taskStatus } from './node-task.ts';
import type { Release } from './release.ts';
import { isRefusal, route, ScyllaRefusal, type ScyllaRest } from './rest.ts';

const LONGEST_PAUSE_MS = 5 * SECOND;
const TASK_GONE = /task with id .* not found/;
const IN_REPAIR = /is already in repair(?: by tablet_task_id=([\w-]+))?/;
const COLOCATED = /colocated with the base table '(.+?)'\.'(.+?)'/;

export function createTabletRepairs(
  rest: ScyllaRest,
  release: () => Promise<Release>,
): TabletRepairs {
  async function abort(requestId: string): Promise<void> {
    await rest
      .send('POST', route`/task_manager/abort_task/${requestId}`)
      .catch((error: unknown) => {
        if (!isRefusal(error, TASK_GONE)) throw error;
      });
  }

  function follow(requestId: string): RunningRepair<TabletRepairResult> {
    let aborted = false;
    async function awaitOutcome(): Promise<TabletRepairResult> {
      const isDone = await awaitEnd(rest, requestId);
      if (aborted) throw failed(`the tablet repair ${requestId} was aborted`);
      return isDone
        ? { outcome: 'repaired' }
        : { outcome: 'ended', flushCacheMs: await readFlushCache(rest) };
    }
    return {
      requestId,
      finished: awaitOutcome(),
      async abort() {
        aborted = true;
        await abort(requestId);
        return true;
      },
    };
  }

  return {
    abort,
    async start(request, signal, onWait) {
      const version = await release();
      // An older node would ignore the parameter.
      if (request.incrementalMode && !version.has('incrementalRepair')) {
        throw invalid('an incremental mode needs ScyllaDB 2025.4 or later');
      }
      for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
        try {
          return follow(await sendRequest(rest, request));
        } catch (error) {
          if (isRefusal(error, COLOCATED)) return colocated(error);
          // The other request may be anyone's, so it is waited for and never aborted.
          if (!isRefusal(error, IN_REPAIR)) throw error;
          onWait(IN_REPAIR.exec(error.reason)?.[1] ?? '');
        }
        await systemClock.sleep(pauseMs, signal);
      }
    },
  };
}

async function sendRequest(rest: ScyllaRest, request: TabletRepairRequest): Promise<string> {
  const query = {
    ks: request.keyspace,
    table: request.table,
    tokens: request.tokens,
    dcs_filter: request.dcs,
    hosts_filter: request.hostIds,
    incremental_mode: request.incrementalMode,
  };
  const reply = z.object({ tablet_task_id: z.string() });
  const path = '/storage_service/tablets/repair';
  return (await rest.request('POST', path, reply, { query })).tablet_task_id;
}

function colocated({ reason }: ScyllaRefusal): RunningRepair<TabletRepairResult> {
  const [, keyspace = '', table = ''] = COLOCATED.exec(reason) ?? [];
  return {
    finished: Promise.resolve({ outcome: 'colocated', base: { keyspace, table } }),
    abort: () => Promise.resolve(true),
  };
}

/**
 * True if the request is known to have succeeded, and false if it is merely gone. It polls, because
 * `wait_task` says "done" of an aborted request too, and each wait that times out stays on the node.
 */
async function awaitEnd(rest: ScyllaRest, id: string): Promise<boolean> {
  const reply = taskStatus.extend({ keyspace: z.string().default('') });
  for (const startedAt = performance.now(); ;) {
    const status = await rest
      .get(route`/task_manager/task_status/${id}`, reply)
      .catch((error: unknown) => {
        if (!isRefusal(error, TASK_GONE)) throw error;
      });
    if (status?.state === 'done') return true;
    if (status?.state === 'failed') {
      throw failed(`the tablet repair ${id} failed: ${status.error || 'aborted'}`);
    }
    // The request of a dropped table names no keyspace, and its state never changes.
    if (!status?.keyspace) return false;
    // Each look costs the node a Raft barrier and a scan of all tablets.
    await systemClock.sleep(Math.min(10 + (performance.now() - startedAt) / 10, LONGEST_PAUSE_MS));
  }
}

function readFlushCache(rest: ScyllaRest): Promise<number | undefined> {
  return rest
    .get('/v2/config/repair_hints_batchlog_flush_cache_time_in_ms', z.number())
    .catch(() => undefined);
}
