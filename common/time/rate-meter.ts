import { SECOND } from './duration.ts';

const WINDOW_MS = 30 * SECOND;

/** The recent speed of work whose total is read now and then. */
export class RateMeter {
  #phase = '';
  #samples: { at: number; moved: number }[] = [];

  /** Units a millisecond, over the last half minute of this phase. */
  sample(phase: string, { done, moved = done }: { done: number; moved?: number }): number {
    const now = Date.now();
    if (phase !== this.#phase) this.#samples = [];
    this.#phase = phase;
    this.#samples = this.#samples.filter(({ at }) => now - at < WINDOW_MS);
    const [oldest] = this.#samples;
    this.#samples.push({ at: now, moved });
    return oldest && now > oldest.at ? (moved - oldest.moved) / (now - oldest.at) : 0;
  }
}
