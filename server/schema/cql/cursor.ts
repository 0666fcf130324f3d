import { tokenize, unreadable, type Token } from './tokens.ts';

/** A name that may have a keyspace in front, and where it stands in the statement. */
export interface NameReference {
  keyspace?: string;
  name: string;
  start: number;
  end: number;
}

/** Reads one statement from left to right. Keywords are given in lower case. */
export class Cursor {
  readonly #cql: string;
  readonly #tokens: Token[];
  #at = 0;

  constructor(cql: string) {
    this.#cql = cql;
    this.#tokens = tokenize(cql);
  }

  /** Where the next token starts. */
  get nextStart(): number {
    return this.#tokens[this.#at]?.start ?? this.#cql.length;
  }

  /** Where the token that was read last ends. */
  get lastEnd(): number {
    return this.#tokens[this.#at - 1]?.end ?? 0;
  }

  /** Whether these keywords and symbols come next. */
  sees(...values: string[]): boolean {
    return values.every((value, offset) => {
      const token = this.#tokens[this.#at + offset];
      return token?.value === value && (token.kind === 'word' || token.kind === 'symbol');
    });
  }

  accept(...values: string[]): boolean {
    if (!this.sees(...values)) return false;
    this.#at += values.length;
    return true;
  }

  expect(...values: string[]): void {
    if (!this.accept(...values)) throw this.unexpected(values.join(' ').toUpperCase());
  }

  unexpected(expected: string): Error {
    return unreadable(this.#cql, expected);
  }

  next(): Token {
    const token = this.#tokens[this.#at++];
    if (!token) throw this.unexpected('more');
    return token;
  }

  identifier(): string {
    const { kind, value } = this.next();
    if (kind !== 'word' && kind !== 'quoted') throw this.unexpected(`a name, not ${value}`);
    return value;
  }

  name(): NameReference {
    const start = this.nextStart;
    const first = this.identifier();
    const parts = this.accept('.') ? { keyspace: first, name: this.identifier() } : { name: first };
    return { ...parts, start, end: this.lastEnd };
  }

  /** Items with commas between them, up to and including `closer`. */
  list<Item>(closer: string, readItem: () => Item): Item[] {
    const items: Item[] = [];
    while (!this.accept(closer)) {
      items.push(readItem());
      if (!this.sees(closer)) this.expect(',');
    }
    return items;
  }

  /** Moves on until `found` holds outside any brackets. False at the end of the statement. */
  skipUntil(found: () => boolean): boolean {
    for (let depth = 0; this.#at < this.#tokens.length;) {
      if (depth === 0 && found()) return true;
      const { kind, value } = this.next();
      if (kind === 'symbol' && '({['.includes(value)) depth++;
      if (kind === 'symbol' && ')}]'.includes(value)) depth--;
    }
    return false;
  }

  /** Moves to just after these keywords and symbols. */
  skipPast(...values: string[]): boolean {
    return this.skipUntil(() => this.accept(...values));
  }
}
