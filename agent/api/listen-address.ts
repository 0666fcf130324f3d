import { kindOf, messageOf } from '../../common/errors.ts';
import type { HostPort } from '../../common/network/address.ts';
import type { Logger } from '../../common/service/logger.ts';
import { systemClock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Engine } from '../engine/engine.ts';

const TRIES = 60;

/** The configured address, else the node's own, for which a node that is starting is waited for. */
export async function listenAddress(
  config: { https?: HostPort; https_port: number },
  engine: Engine,
  log: Logger,
): Promise<HostPort> {
  if (config.https) return config.https;
  for (let tries = 1; ; tries++) {
    try {
      const node = await engine.describe();
      return { host: node.listenAddress ?? node.address, port: config.https_port };
    } catch (error) {
      if (tries === TRIES || kindOf(error) !== 'unavailable') throw error;
      log.info(`waiting for the database: ${messageOf(error)}`);
      await systemClock.sleep(2 * SECOND);
    }
  }
}
