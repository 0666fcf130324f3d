import { Dice } from '../faults/plan.ts';

/** All that a plan decides comes from here, so the seed fixes it. */
export class Draws extends Dice {
  #serial = 0;

  constructor(
    seed: number,
    /** Whether the release has what Cassandra 5.0 brought. */
    readonly isFive: boolean,
  ) {
    super(seed);
  }

  oneIn(odds: number) {
    return this.below(odds) === 0;
  }

  /** From `least` to `most` of them. */
  several<Item>(least: number, most: number, make: (at: number) => Item) {
    return Array.from({ length: least + this.below(most - least + 1) }, (_, at) => make(at));
  }

  some<Item>(items: readonly Item[]) {
    const chosen = items.filter(() => this.oneIn(2));
    return chosen.length > 0 ? chosen : [this.pick(items)];
  }

  weighted<Name extends string>(weights: Record<Name, number>) {
    const entries = Object.entries(weights) as [Name, number][];
    return this.pick(entries.flatMap(([name, weight]) => Array<Name>(weight).fill(name)));
  }

  /** A number that no earlier call gave. */
  serial() {
    return ++this.#serial;
  }
}
