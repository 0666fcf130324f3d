import type { Clock } from '../../common/time/clock.ts';

/** A clock that moves only when told to. Sleepers wake once it has passed their time. */
export class FakeClock implements Clock {
  #now: number;
  readonly #sleepers = new Set<{ until: number; wake: () => void }>();

  constructor(start: string | number = '2026-03-02T10:00:00Z') {
    this.#now = new Date(start).getTime();
  }

  now() {
    return this.#now;
  }

  sleep(ms: number, signal?: AbortSignal) {
    return new Promise<void>((resolve, reject) => {
      signal?.throwIfAborted();
      if (ms <= 0) return resolve();
      const onAbort = () => {
        this.#sleepers.delete(sleeper);
        reject(signal?.reason);
      };
      const sleeper = {
        until: this.#now + ms,
        wake: () => {
          signal?.removeEventListener('abort', onAbort);
          resolve();
        },
      };
      signal?.addEventListener('abort', onAbort, { once: true });
      this.#sleepers.add(sleeper);
    });
  }

  advance(ms: number) {
    this.set(this.#now + ms);
  }

  set(time: string | number) {
    this.#now = new Date(time).getTime();
    for (const sleeper of this.#sleepers) {
      if (sleeper.until <= this.#now && this.#sleepers.delete(sleeper)) sleeper.wake();
    }
  }
}
