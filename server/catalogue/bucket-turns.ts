import { once } from 'node:events';
import { mapSettled } from '../../common/concurrency.ts';
import { conflict } from '../../common/errors.ts';
import type { Topology } from '../cluster/topology.ts';

/** Every job that writes or deletes a cluster's backups has an ID that starts with this. */
export function writingJobsPrefix(clusterId: string): string {
  return `backup/${clusterId}/`;
}

/** Ends the writing jobs that a server which died left running. Call it at the start of a turn. */
export async function cancelStrayJobs(
  clusterId: string,
  topology: Topology,
  signal?: AbortSignal,
): Promise<void> {
  await mapSettled(topology.live, ({ agent }) =>
    agent.cancelJobs(writingJobsPrefix(clusterId), { signal }),
  );
}

/** Keeps a cluster's backups, purges, deletes and orphan removals from overlapping. */
export class BucketTurns {
  readonly #holders = new Map<string, { what: string; ended: AbortSignal }>();

  /** Waits for its turn. `what` completes "… is running", such as `a backup`. */
  async wait<Result>(
    clusterId: string,
    what: string,
    signal: AbortSignal,
    work: () => Promise<Result>,
  ): Promise<Result> {
    for (let holder; (holder = this.#holders.get(clusterId));) {
      await once(holder.ended, 'abort', { signal }).catch(() => signal.throwIfAborted());
    }
    return this.takeNow(clusterId, what, work);
  }

  /** For a caller who cannot wait for hours: it is a `conflict` if the turn is taken. */
  async takeNow<Result>(
    clusterId: string,
    what: string,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const holder = this.#holders.get(clusterId);
    if (holder) {
      throw conflict(`${holder.what} of this cluster is running; try again when it has ended`);
    }
    const turn = new AbortController();
    this.#holders.set(clusterId, { what, ended: turn.signal });
    try {
      return await work();
    } finally {
      this.#holders.delete(clusterId);
      turn.abort();
    }
  }
}
