import { kindOf } from '../../common/errors.ts';
import { systemClock } from '../../common/time/clock.ts';
import type { Retry } from './driver.ts';

export interface RetryPolicy {
  attempts: number;
  /** The wait doubles from this, up to fifty times as long. */
  firstWaitMs: number;
  onRetry?: (error: unknown) => void;
}

/** Repeats what fails as `unavailable`. */
export function retrying(policy: RetryPolicy, signal?: AbortSignal): Retry {
  return async (attempt) => {
    for (let failures = 1; ; failures++) {
      signal?.throwIfAborted();
      try {
        return await attempt();
      } catch (error) {
        await waitToRetry(policy, failures, error, signal);
      }
    }
  };
}

/** Throws if the error is final or the attempts are used up. */
export async function waitToRetry(
  policy: RetryPolicy,
  failures: number,
  error: unknown,
  signal?: AbortSignal,
): Promise<void> {
  signal?.throwIfAborted();
  if (kindOf(error) !== 'unavailable' || failures >= policy.attempts) throw error;
  policy.onRetry?.(error);
  const longest = policy.firstWaitMs * Math.min(2 ** (failures - 1), 50);
  // Nodes that were throttled together should not come back together.
  await systemClock.sleep(longest * (0.5 + Math.random() / 2), signal);
}
