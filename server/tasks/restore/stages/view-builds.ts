import { mapSettled } from '../../../../common/concurrency.ts';
import type { Clock } from '../../../../common/time/clock.ts';
import { MINUTE, SECOND } from '../../../../common/time/duration.ts';
import type { ViewBuildState } from '../../../../openapi/node-api/node.ts';
import { isVectorIndex } from '../changes/alternator-indexes.ts';
import type { TrackedView } from '../ledger.ts';

const LONGEST_POLL_MS = 10 * SECOND;
const LONGEST_SILENCE_MS = 5 * MINUTE;

/** Waits until the views are built, and gives those on which no node reports. */
export async function awaitBuilds(
  views: readonly TrackedView[],
  statesOnNodes: (view: TrackedView) => Promise<ViewBuildState[]>,
  clock: Clock,
  signal: AbortSignal,
): Promise<TrackedView[]> {
  let pending = views;
  let lastNews = clock.now();
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 1.5, LONGEST_POLL_MS)) {
    await mapSettled(
      pending,
      async (view) => {
        view.status = overall(await statesOnNodes(view));
        if (view.status === 'SUCCESS') view.completedAt = clock.now();
        // Views on tablets are built table by table, and are unknown until their turn comes.
        if (view.status !== 'UNKNOWN') lastNews = clock.now();
      },
      8,
    );
    pending = pending.filter(({ status }) => status !== 'SUCCESS');
    const isSilent = clock.now() - lastNews >= LONGEST_SILENCE_MS;
    if (pending.every((view) => view.status === 'UNKNOWN' && (isSilent || isExternal(view)))) {
      return [...pending];
    }
    await clock.sleep(pauseMs, signal);
  }
}

/** ScyllaDB builds these in a service outside the node, from the table's change log. */
export function isExternal(view: Pick<TrackedView, 'create'>): boolean {
  return /'(vector|fulltext)_index'/i.test(view.create) || isVectorIndex(view);
}

function overall(states: ViewBuildState[]): ViewBuildState {
  const [only, ...others] = new Set(states);
  return only && others.length === 0 ? only : 'STARTED';
}
