import { mapSettled } from '../../../../common/concurrency.ts';
import { invalid } from '../../../../common/errors.ts';
import { MINUTE, SECOND } from '../../../../common/time/duration.ts';
import {
  countViewWrites,
  repeatViewWrites,
  type ViewWriteCounts,
} from '../../../../openapi/node-api/restore.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import type { View } from '../changes/dropped-views.ts';
import type { ViewWriteMarks } from '../changes/unconfirmed-views.ts';
import type { Run } from '../run-state.ts';

const LONGEST_WAIT_FOR_HINTS_MS = 2 * MINUTE;

export async function markViewWrites(
  nodes: readonly LiveNode[],
  signal: AbortSignal,
): Promise<ViewWriteMarks> {
  const counts = await mapSettled(
    nodes,
    async ({ hostId, agent }) =>
      [hostId, await agent.call(countViewWrites, {}, { signal })] as const,
  );
  return Object.fromEntries(counts);
}

/** Why some write to a view since the marks is lost for good, if that shows already. */
export function lossBetween(
  nodes: readonly LiveNode[],
  marks: ViewWriteMarks,
  now: ViewWriteMarks,
): string | undefined {
  const restarted = nodes.find(
    ({ hostId }) => marks[hostId]?.generation !== now[hostId]?.generation,
  );
  return restarted
    ? `${restarted.address} has started or joined meanwhile`
    : refusalBetween(nodes, marks, now);
}

export function refusalBetween(
  nodes: readonly LiveNode[],
  marks: ViewWriteMarks,
  now: ViewWriteMarks,
): string | undefined {
  const node = nodes.find(
    ({ hostId }) => (now[hostId]?.tooLarge ?? 0) > (marks[hostId]?.tooLarge ?? Infinity),
  );
  return node && `${node.address} refused a write as larger than its max_mutation_size`;
}

/** Not retried, and no drop is advised: a node cannot cleanly drop a view whose build has failed. */
export function cannotBeWhole({ keyspace, name }: View, refusal: string): Error {
  return invalid(
    `view ${keyspace}.${name} lacks restored rows, because ${refusal}; raise commitlog_segment_size, of which that is half, restart the nodes, and use "sctool start"`,
  );
}

/**
 * Nodes write to each other's views in the background. Waits until all such writes since the marks
 * have arrived, and gives the reason if some never will.
 */
export async function settleViewWrites(
  { needs: { clock }, signal }: Run,
  nodes: readonly LiveNode[],
  marks: ViewWriteMarks,
): Promise<string | undefined> {
  let waiting = nodes;
  let awaited: 'unacknowledged' | 'postponed' = 'unacknowledged';
  let least = { count: Infinity, at: clock.now() };
  for (let pauseMs = 20; ; pauseMs = Math.min(pauseMs * 1.5, SECOND)) {
    const now = await markViewWrites(nodes, signal);
    const loss = lossBetween(nodes, marks, now);
    if (loss) return loss;
    const excessOf = ({ hostId }: LiveNode): number =>
      (now[hostId]?.[awaited] ?? 0) - (marks[hostId]?.[awaited] ?? 0);
    // Others' writes count too, so one look that finds a node even is enough.
    waiting = waiting.filter((node) => excessOf(node) > 0);
    if (waiting.length === 0) return undefined;
    const count = waiting.reduce((sum, node) => sum + excessOf(node), 0);
    if (count < least.count) least = { count, at: clock.now() };
    const stalledMs = clock.now() - least.at;
    if (awaited === 'postponed' && stalledMs > LONGEST_WAIT_FOR_HINTS_MS) {
      return `${waiting[0]?.address} could not deliver all its writes to views`;
    }
    if (awaited === 'unacknowledged' && stalledMs > repeatAfterMs(Object.values(now))) {
      await mapSettled(waiting, ({ agent }) => agent.call(repeatViewWrites, {}, { signal }));
      [awaited, least] = ['postponed', { count: Infinity, at: clock.now() }];
    }
    await clock.sleep(pauseMs, signal);
  }
}

function repeatAfterMs(counts: ViewWriteCounts[]): number {
  return Math.max(...counts.map((count) => count.repeatAfterMs));
}
