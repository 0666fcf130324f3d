import { addAbortListener, setMaxListeners } from 'node:events';
import type { Duplex } from 'node:stream';
import { codeOf, messageOf, unavailable } from '../../common/errors.ts';
import { formatHostPort } from '../../common/network/address.ts';
import { systemClock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { ServerKey } from '../store/server-key.ts';
import type { Lease } from '../store/shared-state.ts';
import { connectToPeer } from './peer-link.ts';

const RETRY_MS = 100;
const HANDSHAKE_LIMIT_MS = 5 * SECOND;
/** For the next leader to load the state, once the lease has run out. */
const TAKEOVER_ALLOWANCE_MS = 10 * SECOND;

/** Connects requests to whoever leads, and keeps them waiting while that changes. */
export class LeaderFinder {
  /** Why this server knows of no leader and cannot become one. Requests do not wait for that to pass. */
  problem?: string;
  readonly #key: ServerKey;
  readonly #patienceMs: number;
  #lease?: Lease;
  #replaced = new AbortController();

  constructor(key: ServerKey, leaseMs: number) {
    this.#key = key;
    this.#patienceMs = leaseMs + TAKEOVER_ALLOWANCE_MS;
  }

  /** Gives true if the lease has passed into a new epoch. */
  follow(lease: Lease): boolean {
    const isNew = lease.epoch !== this.#lease?.epoch;
    this.#lease = lease;
    if (isNew) {
      this.#replaced.abort();
      this.#replaced = new AbortController();
      setMaxListeners(0, this.#replaced.signal);
    }
    return isNew;
  }

  async connect(signal: AbortSignal): Promise<Duplex> {
    const deadline = performance.now() + this.#patienceMs;
    for (;;) {
      try {
        return await this.#connectOnce();
      } catch (error) {
        if (this.problem !== undefined) throw unavailable(`no leader: ${this.problem}`, error);
        if (performance.now() > deadline) throw error;
        await systemClock.sleep(RETRY_MS, signal);
      }
    }
  }

  async #connectOnce(): Promise<Duplex> {
    const holder = this.#lease?.holder;
    if (!holder) throw unavailable("no server leads; see the servers' logs");
    if (!holder.address) throw unavailable(`${holder.name} is moving the state`);
    const replaced = this.#replaced.signal;
    const giveUp = new AbortController();
    const timer = setTimeout(() => giveUp.abort(), HANDSHAKE_LIMIT_MS);
    const watch = addAbortListener(replaced, () => giveUp.abort());
    try {
      const socket = await connectToPeer(holder.address, this.#key, giveUp.signal);
      // A leader that was paused would keep the client waiting for as long as that lasts.
      giveUp.signal.onabort = () => socket.destroy(new Error('another server leads now'));
      return socket.once('close', () => watch[Symbol.dispose]());
    } catch (error) {
      watch[Symbol.dispose]();
      const cause = giveUp.signal.aborted ? 'no answer' : (codeOf(error) ?? messageOf(error));
      throw unavailable(
        `cannot reach the leader, ${holder.name}, at ${formatHostPort(holder.address)} (${cause}); see its log, and check its high_availability.peer_listen and peer_address`,
        error,
      );
    } finally {
      clearTimeout(timer);
    }
  }
}
