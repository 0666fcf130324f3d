import { setTimeout as delay } from 'node:timers/promises';

/** Time, passed in so that tests can run years of schedules in seconds. */
export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number;
  /** Resolves after `ms`, however long. Rejects with the signal's reason once it is aborted. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

// Node fires a timer at once if its delay does not fit in 32 bits, which is under 25 days.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  async sleep(ms, signal) {
    let left = Math.max(ms, 0);
    do {
      const step = Math.min(left, LONGEST_TIMER_MS);
      await delay(step, undefined, { signal }).catch((error: unknown) => {
        throw signal?.aborted ? signal.reason : error;
      });
      left -= step;
    } while (left > 0);
  },
};
