import type { Clock } from '../../common/time/clock.ts';

/** Repeats a step, with a pause between two that can be cut short. */
export class WakeableLoop {
  #alarm = new AbortController();

  /** During a step, it makes another follow at once. */
  wake(): void {
    this.#alarm.abort();
  }

  /** `step` resolves to the time of the next one, and must not reject. */
  async run(clock: Clock, signal: AbortSignal, step: () => Promise<number>): Promise<void> {
    signal.addEventListener('abort', () => this.wake(), { once: true });
    while (!signal.aborted) {
      this.#alarm = new AbortController();
      const next = await step();
      await clock.sleep(next - clock.now(), this.#alarm.signal).catch(() => undefined);
    }
  }
}
