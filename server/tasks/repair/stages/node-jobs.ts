import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mapSettled } from '../../../../common/concurrency.ts';
import { conflict, kindOf } from '../../../../common/errors.ts';
import { inspectRepairs, type RepairJobProgress } from '../../../../openapi/node-api/repair.ts';
import type { JobOptions } from '../../../cluster/agent-client.ts';
import { isLive, type LiveNode } from '../../../cluster/topology.ts';
import type { RepairRun } from '../run-state.ts';

const NODES_AT_ONCE = 16;

function jobPrefix(run: RepairRun): string {
  return `${run.setup.context.taskId}/repair/`;
}

/**
 * Runs a job on its node. A cancelled job that the node will not end is given some time to finish
 * and is then left behind, so that a stop never hangs.
 */
export async function runNodeJob<Result>(
  run: RepairRun,
  node: LiveNode,
  signal: AbortSignal,
  send: (id: string, options: JobOptions<RepairJobProgress>) => Promise<Result>,
): Promise<Result> {
  const { clock, config } = run.setup;
  const ended = new AbortController();
  async function leaveBehind(): Promise<never> {
    if (!signal.aborted) await once(signal, 'abort', { signal: ended.signal });
    await clock.sleep(config.node_wait, ended.signal);
    run.notice(`${node.address}: a cancelled repair job has not ended, and is left to finish`);
    throw signal.reason;
  }
  function onProgress({ abortRefused }: RepairJobProgress): void {
    if (!abortRefused) return;
    run.notice(
      `${node.address}: a repair job is allowed to finish, because aborting it would also end repairs that others started`,
    );
  }
  try {
    const job = send(`${jobPrefix(run)}${randomUUID()}`, { signal, onProgress });
    return await Promise.race([job, leaveBehind()]);
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    ended.abort();
  }
}

/**
 * Ends the jobs that an earlier run left on the nodes, and gives other range repairs some time to
 * end. Returns whether the nodes can throttle a job.
 */
export async function clearNodes(run: RepairRun): Promise<{ throttlesJobs: boolean }> {
  const { context, scope, config, clock } = run.setup;
  const nodes = [...run.view.nodes.values()].filter(isLive);
  const waited = new AbortController();
  const patience = AbortSignal.any([context.signal, waited.signal]);
  // What does not end in time shows below as an active repair.
  await Promise.race([
    Promise.allSettled(
      nodes.map(({ agent }) => agent.cancelJobs(jobPrefix(run), { signal: patience })),
    ),
    clock.sleep(config.node_wait, patience),
  ]).finally(() => waited.abort());
  // A tablet repair shows as active on the nodes too, and may run beside one of vnodes only.
  const mustBeAlone = scope.purpose === 'repair' && !mayOverlapTabletRepair(run);
  const deadline = clock.now() + (mustBeAlone ? config.node_wait : 0);
  const states = await mapSettled(
    nodes,
    async (node) => ({ node, ...(await awaitQuiet(run, node, deadline, context.signal)) }),
    NODES_AT_ONCE,
  );
  const busy = states.filter(({ active }) => active > 0).map(({ node }) => node.address);
  if (mustBeAlone && busy.length > 0) {
    throw conflict(`another repair is running on ${busy.join(', ')}; wait for it to end`);
  }
  return { throttlesJobs: states.every((state) => state.throttlesRanges) };
}

function mayOverlapTabletRepair({ setup, view }: RepairRun): boolean {
  return setup.scope.keyspace_replication === 'vnodes' && view.topology.capabilities.tabletRepair;
}

/** When an agent is lost its node may still be repairing, and must not get another job yet. */
export async function awaitLostJob(
  run: RepairRun,
  node: LiveNode,
  error: unknown,
  signal: AbortSignal,
): Promise<void> {
  if (kindOf(error) !== 'unavailable') return;
  const { clock, config } = run.setup;
  try {
    for (let deadline: number | undefined; ;) {
      const state = await awaitQuiet(run, node, Infinity, signal).catch(() => undefined);
      if (state || (await isDown(run, node, signal))) return;
      deadline ??= clock.now() + config.node_wait;
      if (clock.now() >= deadline) break;
      await clock.sleep(Math.min(config.retry_wait, config.node_wait), signal);
    }
  } catch {
    // The job was cancelled, but no agent knows it any more.
  }
  run.notice(`${node.address}: the agent was lost during a repair job, which may still be running`);
}

/** By the word of the other nodes. A node's repairs end with it. */
async function isDown(run: RepairRun, node: LiveNode, signal: AbortSignal): Promise<boolean> {
  const topology = await run.setup.cluster.readTopology(signal).catch(() => undefined);
  return topology !== undefined && !topology.node(node.hostId)?.up;
}

async function awaitQuiet(
  run: RepairRun,
  node: LiveNode,
  deadline: number,
  signal: AbortSignal,
): Promise<{ active: number; throttlesRanges: boolean }> {
  const { clock, config } = run.setup;
  for (;;) {
    const state = await node.agent.call(inspectRepairs, {}, { signal });
    if (state.active === 0 || clock.now() >= deadline) return state;
    await clock.sleep(Math.min(config.retry_wait, deadline - clock.now()), signal);
  }
}
