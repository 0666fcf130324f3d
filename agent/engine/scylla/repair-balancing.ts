import { systemClock } from '../../../common/time/clock.ts';
import { BALANCING_STORED_WITHIN_MS } from '../../../openapi/node-api/repair.ts';
import type { ScyllaRest } from './rest.ts';

/**
 * Switches take turns, or a pause that its caller gave up on could take effect after the undo. The
 * node stores the setting first and then waits for tablet repairs, so a turn need not last until
 * the reply.
 */
export function balancingSwitch(
  rest: ScyllaRest,
): (enabled: boolean, overtakes?: boolean) => Promise<void> {
  let turnEnded: Promise<unknown> = Promise.resolve();
  return (enabled, overtakes) => {
    const turn = overtakes ? Promise.resolve() : turnEnded;
    const replied = new AbortController();
    turnEnded = turn
      .then(() => systemClock.sleep(BALANCING_STORED_WITHIN_MS, replied.signal))
      .catch(() => undefined);
    const options = { query: { enabled }, blocks: true };
    return turn
      .then(() => rest.send('POST', '/storage_service/tablets/balancing', options))
      .finally(() => replied.abort());
  };
}
