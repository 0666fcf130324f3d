import { MiB } from '../../common/byte-size.ts';
import { systemClock, type Clock } from '../../common/time/clock.ts';

// Time spent sending counts toward the next wait. Of idle time, only this much more is saved up.
const CREDIT_MS = 100;

/** Holds all the transfers that share it to one rate. */
export class RateLimiter {
  readonly #clock: Clock;
  readonly #msPerByte: number;
  #paidUntil: number | undefined;

  /** 0 is no limit. */
  constructor(mibPerSecond: number, clock: Clock = systemClock) {
    this.#clock = clock;
    this.#msPerByte = mibPerSecond > 0 ? 1000 / (mibPerSecond * MiB) : 0;
  }

  /** Waits until this many more bytes fit under the limit. */
  async take(bytes: number, signal?: AbortSignal): Promise<void> {
    if (this.#msPerByte === 0) return;
    const now = this.#clock.now();
    this.#paidUntil = Math.max((this.#paidUntil ?? now) + bytes * this.#msPerByte, now - CREDIT_MS);
    if (this.#paidUntil > now) await this.#clock.sleep(this.#paidUntil - now, signal);
  }
}
