import { hostname } from 'node:os';
import { systemClock, type Clock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Holder, Lease, SharedState } from '../store/shared-state.ts';
import { Term } from './term.ts';

export const POLL_MS = SECOND / 2;
export const OWN_NAME = `${hostname()} (pid ${process.pid})`;

/** Counts from no particular moment, and does not jump when the system's time is set. */
export const steadyClock: Clock = { ...systemClock, now: () => performance.now() };

/**
 * Watches the lease, and claims it once it is free or has gone unrenewed for its whole length.
 * Each server measures that for itself, so their clocks need not agree.
 */
export class Election {
  readonly #state: SharedState;
  readonly #clock: Clock;
  #seen?: { lease: Lease; since: number };

  constructor(state: SharedState, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
  }

  async look(): Promise<Lease> {
    const lease = await this.#state.readLease();
    const now = this.#clock.now();
    const before = this.#seen;
    const unchanged = before && isUnchanged(before.lease, lease);
    this.#seen = { lease, since: unchanged ? before.since : now };
    return lease;
  }

  /** Watches until the lease is renewed, which gives its holder, or is free to be claimed. */
  async findLiveHolder(signal?: AbortSignal): Promise<Holder | undefined> {
    const first = await this.look();
    while (!this.#isFree()) {
      await this.#clock.sleep(POLL_MS, signal);
      const lease = await this.look();
      if (!isUnchanged(first, lease)) return lease.holder;
    }
    return undefined;
  }

  /** Goes by the last look. Gives a term if the candidate has won the lease. */
  async stand(candidate: Holder): Promise<Term | undefined> {
    if (!this.#seen || !this.#isFree()) return undefined;
    const { lease } = this.#seen;
    const now = this.#clock.now();

    // Agents remember epochs, so they must go on rising in a keyspace that is put back from a backup.
    const epoch = Math.max(lease.epoch + 1, Math.floor(Date.now() / SECOND));
    if (!(await this.#state.claim(lease, epoch, candidate))) return undefined;
    const grant = { stateId: lease.stateId, epoch, leaseMs: candidate.leaseMs, claimedAt: now };
    return new Term(this.#state, this.#clock, grant);
  }

  #isFree(): boolean {
    if (!this.#seen) return false;
    const { lease, since } = this.#seen;
    return !lease.holder || this.#clock.now() - since >= lease.holder.leaseMs;
  }
}

function isUnchanged(before: Lease, now: Lease): boolean {
  return before.epoch === now.epoch && before.beat === now.beat;
}
