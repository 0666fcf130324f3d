export interface SoakLimits {
  firstSeed: number;
  /** Infinity, if only the time is limited. */
  count: number;
  deadline: number;
}

/** Hands out seeds, and keeps count of how their histories went. */
export class Soak {
  readonly #tally = new Map<string, number>();
  readonly #failures: string[] = [];
  #seedsTaken = 0;
  #played = 0;

  constructor(readonly limits: SoakLimits) {}

  get isLate() {
    return Date.now() > this.limits.deadline;
  }

  get isOver() {
    return this.#seedsTaken >= this.limits.count || this.isLate;
  }

  nextSeed() {
    return this.isOver ? undefined : this.limits.firstSeed + this.#seedsTaken++;
  }

  begin(release: string) {
    this.#played++;
    this.note(`on release ${release}`);
  }

  note(what: string, count = 1) {
    this.#tally.set(what, (this.#tally.get(what) ?? 0) + count);
  }

  /** `flags` are those that play the history again. */
  fail(what: string, cause: string, flags: string) {
    const lines = [what, cause, `To play it again: npm run soak -- --histories 1 ${flags}`];
    this.#failures.push(`FAIL  ${lines.join('\n').replaceAll('\n', '\n      ')}`);
    console.log(this.#failures.at(-1));
  }

  /** True if no history failed. */
  report() {
    const failed = this.#failures.length;
    const time = `${Math.round(process.uptime())} s`;
    console.log(
      `\n${this.#played} histories from seed ${this.limits.firstSeed} in ${time}, ${failed} failed`,
    );
    for (const what of [...this.#tally.keys()].sort())
      console.log(`${String(this.#tally.get(what)).padStart(6)}  ${what}`);
    if (failed > 0) console.log(`\n${this.#failures.join('\n')}`);
    return failed === 0;
  }
}
