const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** The depth of what is in a list that is a member of the outermost object. */
const ITEM_DEPTH = 2;

/**
 * Parses a JSON object without ever holding all of its text: each object in one of its lists is cut
 * out and parsed as soon as it is whole. Only `JSON.parse` judges the syntax.
 */
export class JsonInPieces {
  readonly #reduce: (item: unknown) => unknown;
  readonly #items: unknown[] = [];
  /** The text around the items, each of which is left as its position among them. */
  readonly #outline: Buffer[] = [];
  #item: Buffer[] | undefined;
  #depth = 0;
  #isInList = false;
  #isInString = false;
  /** 1 if the last chunk ended in the middle of an escape. */
  #skip = 0;

  /** `reduce` gives what to keep of an item. */
  constructor(reduce: (item: unknown) => unknown = (item) => item) {
    this.#reduce = reduce;
  }

  add(chunk: Buffer): void {
    let start = 0;
    for (let at = this.#nextBracket(chunk, this.#skip); at >= 0;) {
      const byte = chunk[at];
      const opens = byte === OPEN_LIST || byte === OPEN_OBJECT;
      const depth = opens ? this.#depth++ : --this.#depth;
      if (depth === ITEM_DEPTH - 1) this.#isInList = byte === OPEN_LIST;
      if (depth === ITEM_DEPTH && this.#item) {
        this.#endItem([...this.#item, chunk.subarray(start, at + 1)]);
        start = at + 1;
      } else if (depth === ITEM_DEPTH && this.#isInList && byte === OPEN_OBJECT) {
        this.#outline.push(Buffer.from(chunk.subarray(start, at)));
        this.#item = [];
        start = at;
      }
      at = this.#nextBracket(chunk, at + 1);
    }
    (this.#item ?? this.#outline).push(chunk.subarray(start));
  }

  /** `prepare` may change the text outside the items. */
  end(prepare: (text: string) => string): unknown {
    if (this.#item) throw new SyntaxError('Unexpected end of JSON input');
    const json: unknown = JSON.parse(prepare(Buffer.concat(this.#outline).toString()));
    for (const list of Object.values(json ?? {}).filter(Array.isArray)) {
      list.forEach((item: { at?: number } | null, position) => {
        if (typeof item?.at === 'number') list[position] = this.#items[item.at];
      });
    }
    return json;
  }

  #endItem(text: Buffer[]): void {
    this.#outline.push(Buffer.from(JSON.stringify({ at: this.#items.length })));
    this.#items.push(this.#reduce(JSON.parse(Buffer.concat(text).toString())));
    this.#item = undefined;
  }

  /** The position of the next one outside a string, or -1. */
  #nextBracket(chunk: Buffer, from: number): number {
    let isInString = this.#isInString;
    let at = from;
    for (const { length } = chunk; at < length; at++) {
      const byte = chunk[at];
      if (byte === QUOTE) isInString = !isInString;
      else if (byte === BACKSLASH) at++;
      else if (isInString) continue;
      else if (byte === OPEN_LIST || byte === CLOSE_LIST) break;
      else if (byte === OPEN_OBJECT || byte === CLOSE_OBJECT) break;
    }
    this.#isInString = isInString;
    if (at < chunk.length) return at;
    this.#skip = at - chunk.length;
    return -1;
  }
}
