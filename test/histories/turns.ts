/** Lets steps of several histories run together, except those that disturb the whole cluster. */
export class Turns {
  readonly #running = new Set<Promise<unknown>>();
  #lastAlone: Promise<unknown> = Promise.resolve();

  together(work: () => Promise<void>) {
    return this.#track(this.#lastAlone.then(work));
  }

  alone(work: () => Promise<void>) {
    const turn = this.#track(Promise.allSettled(this.#running).then(work));
    this.#lastAlone = turn.catch(() => undefined);
    return turn;
  }

  #track(turn: Promise<void>) {
    this.#running.add(turn);
    return turn.finally(() => this.#running.delete(turn));
  }
}
