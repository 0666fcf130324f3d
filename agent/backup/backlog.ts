// Many times what can be in flight, and few enough to take little memory.
const MOST_FILES = 4000;

/** The files still to do in the tables that an upload has begun. The next table waits for room. */
export class Backlog {
  readonly #byTable = new Map<object, number>();
  #files = 0;
  #wake: (() => void) | undefined;

  /** For one caller at a time. A table of any size gets in. */
  async admit(table: object, files: number): Promise<void> {
    while (this.#files >= MOST_FILES) await new Promise<void>((wake) => (this.#wake = wake));
    this.#byTable.set(table, files);
    this.#files += files;
  }

  /** Takes off some of a table's files, or all that are left. */
  finish(table: object, files = Infinity): void {
    const left = this.#byTable.get(table) ?? 0;
    const finished = Math.min(files, left);
    if (finished === left) this.#byTable.delete(table);
    else this.#byTable.set(table, left - finished);
    this.#files -= finished;
    if (this.#files < MOST_FILES) this.#wake?.();
  }
}
