import { messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import type { Clock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Journal } from './journal.ts';
import type { ClusterRegistry } from './registry.ts';

const SWEEP_EVERY_MS = 15 * SECOND;

/** Keeps taking back changes that runs could not, from start-up until the signal is aborted. */
export async function sweepJournals(
  {
    clusters,
    journal,
    clock,
    log,
  }: { clusters: ClusterRegistry; journal: Journal; clock: Clock; log: Logger },
  signal: AbortSignal,
): Promise<void> {
  // An undo can wait minutes for a node, which must hold up neither other clusters nor shutdown.
  const busy = new Set<string>();
  const warn = (error: unknown): void =>
    log.warn(`cannot take back outstanding changes yet: ${messageOf(error)}`);

  while (!signal.aborted) {
    for (const { id } of (await clusters.list().catch(warn)) ?? []) {
      if (busy.has(id)) continue;
      busy.add(id);
      void clusters
        .use(id, (cluster) => journal.sweep(cluster))
        .catch(warn)
        .finally(() => busy.delete(id));
    }
    await clock.sleep(SWEEP_EVERY_MS, signal).catch(() => undefined);
  }
}
