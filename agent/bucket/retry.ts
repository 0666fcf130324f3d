import { kindOf } from '../../common/errors.ts';
import { systemClock } from '../../common/time/clock.ts';
import type { Retry } from './driver.ts';
import { AccessRefused } from './store-errors.ts';

export interface RetryPolicy {
  attempts: number;
  /** The wait doubles from this, up to fifty times as long. */
  firstWaitMs: number;
  onRetry?: (error: unknown) => void;
  /** Fetches the credentials anew. */
  onRefusal?: () => Promise<void>;
}

// Wrong credentials stay wrong, and somebody may be waiting to hear so.
const ATTEMPTS_IF_REFUSED = 3;

/** Repeats what fails as `unavailable`, and what is refused. */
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
  const isRefusal = error instanceof AccessRefused;
  if (!isRefusal && kindOf(error) !== 'unavailable') throw error;
  if (failures >= Math.min(policy.attempts, isRefusal ? ATTEMPTS_IF_REFUSED : Infinity))
    throw error;
  // A file that is being rotated may be unreadable for a moment; the old credentials then stay.
  if (isRefusal) await policy.onRefusal?.().catch(() => undefined);
  policy.onRetry?.(error);
  const longest = policy.firstWaitMs * Math.min(2 ** (failures - 1), 50);
  // Nodes that were throttled together should not come back together.
  await systemClock.sleep(longest * (0.5 + Math.random() / 2), signal);
}
