import { httpRequest } from '../../../common/network/http-request.ts';
import type { Logger } from '../../../common/service/logger.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { CassandraConfig } from './config.ts';

const LONGEST_WAIT_MS = 60 * SECOND;

/** Asks Jolokia without a login, until it answers: Cassandra often starts after the agent. */
export async function warnIfJolokiaIsOpen(
  { jolokia_url }: CassandraConfig,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const url = jolokia_url.replace(/\/?$/, '/version');
  for (let waitMs = SECOND / 4; !signal.aborted; waitMs = Math.min(2 * waitMs, LONGEST_WAIT_MS)) {
    const options = { agent: false, timeoutMs: LONGEST_WAIT_MS, signal };
    const reply = await httpRequest(url, options).catch(() => undefined);
    if (reply?.status === 200) {
      log.warn(
        `JOLOKIA AT ${jolokia_url} ANSWERS WITHOUT A PASSWORD: whoever reaches it controls Cassandra; give its agent the options user and password, and set cassandra.jolokia_user and cassandra.jolokia_password here`,
      );
    }
    if (reply) return;
    await systemClock.sleep(waitMs, signal).catch(() => undefined);
  }
}
