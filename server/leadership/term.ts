import { conflict, messageOf, unavailable } from '../../common/errors.ts';
import type { Clock } from '../../common/time/clock.ts';
import type { Mandate } from '../store/mandate.ts';
import type { SharedState } from '../store/shared-state.ts';

const RENEWALS_IN_A_LEASE = 5;
const RETRIES_IN_A_LEASE = 30;
// The leader stops this far into its lease; the rest is for requests on their way and clocks that drift.
const USABLE_SHARE = 0.8;

export interface Grant {
  stateId: string;
  epoch: number;
  leaseMs: number;
  /** When the claim was sent, which is before anybody else can have seen it. */
  claimedAt: number;
}

/** One server's time as the leader. It keeps renewing the lease until it ends. */
export class Term implements Mandate {
  readonly stateId: string;
  readonly epoch: number;
  readonly #state: SharedState;
  readonly #clock: Clock;
  readonly #leaseMs: number;
  readonly #end = new AbortController();
  #renewedAt: number;
  #beat = 0;
  #lastFault?: string;

  constructor(state: SharedState, clock: Clock, { stateId, epoch, leaseMs, claimedAt }: Grant) {
    this.stateId = stateId;
    this.epoch = epoch;
    this.#state = state;
    this.#clock = clock;
    this.#leaseMs = leaseMs;
    this.#renewedAt = claimedAt;
    void this.#keepRenewing();
    void this.#endWhenLapsed();
  }

  /** Its reason says why. */
  get ended(): AbortSignal {
    return this.#end.signal;
  }

  get isHeld(): boolean {
    this.#noticeLapse();
    return !this.ended.aborted;
  }

  assertHeld(): void {
    if (!this.isHeld) this.ended.throwIfAborted();
  }

  async confirm(): Promise<void> {
    this.assertHeld();
    const sentAt = this.#clock.now();
    const renewed = await this.#state.renew(this.epoch, ++this.#beat).catch((error: unknown) => {
      this.#lastFault = messageOf(error);
      throw unavailable(`cannot confirm that this server still leads: ${this.#lastFault}`, error);
    });
    if (!renewed) throw this.forfeit('another server has taken the lease');
    this.#renewedAt = Math.max(this.#renewedAt, sentAt);
    this.#lastFault = undefined;
    this.assertHeld();
  }

  forfeit(reason: string): Error {
    this.#end.abort(conflict(`this server no longer leads: ${reason}`));
    return this.ended.reason as Error;
  }

  /** Ends the term, and spares the next leader the wait for the lease to run out, if it can. */
  async resign(): Promise<void> {
    this.forfeit('it has resigned');
    await this.#state.release(this.epoch).catch(() => undefined);
  }

  async #keepRenewing(): Promise<void> {
    while (!this.ended.aborted) {
      const turns = this.#lastFault === undefined ? RENEWALS_IN_A_LEASE : RETRIES_IN_A_LEASE;
      await this.#clock
        .sleep(this.#leaseMs / turns, this.ended)
        .then(() => this.confirm())
        .catch(() => undefined);
    }
  }

  // Apart from the renewals, since one of them may hang.
  async #endWhenLapsed(): Promise<void> {
    while (!this.ended.aborted) {
      await this.#clock.sleep(this.#timeLeft(), this.ended).catch(() => undefined);
      this.#noticeLapse();
    }
  }

  #noticeLapse(): void {
    if (this.#timeLeft() > 0) return;
    this.forfeit(
      `it did not renew its lease in time${this.#lastFault ? ` (${this.#lastFault})` : ''}`,
    );
  }

  #timeLeft(): number {
    return this.#renewedAt + this.#leaseMs * USABLE_SHARE - this.#clock.now();
  }
}
