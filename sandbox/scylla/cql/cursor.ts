import { isReserved } from '../quoting.ts';
import { syntaxError, type CqlError } from './errors.ts';

const PATTERNS = {
  space: /\s+|(?:--|\/\/)[^\n]*|\/\*[\s\S]*?\*\//,
  uuid: /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/,
  number: /-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/,
  word: /[a-z]\w*/,
  quoted: /"[^"]*(?:""[^"]*)*"/,
  string: /'[^']*(?:''[^']*)*'|\$\$[\s\S]*?\$\$/,
  symbol: /[<>!]=|[(),.;:=<>{}[\]*?+-]/,
};
type TokenKind = keyof typeof PATTERNS;
const KINDS = Object.keys(PATTERNS) as TokenKind[];
const TOKEN = new RegExp(KINDS.map((kind) => `(${PATTERNS[kind].source})`).join('|'), 'iy');

export interface Token {
  kind: TokenKind;
  /** Without quotes; in lower case if it had none. */
  text: string;
  start: number;
  end: number;
}

function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  for (let start = 0; start < source.length; start = TOKEN.lastIndex) {
    TOKEN.lastIndex = start;
    const [raw, ...groups] = TOKEN.exec(source) ?? [];
    const kind = KINDS[groups.findIndex((group) => group !== undefined)];
    if (raw === undefined || kind === undefined) {
      throw syntaxError(`no viable alternative at character '${source[start]}'`);
    }
    if (kind !== 'space') tokens.push({ kind, text: unquote(raw), start, end: TOKEN.lastIndex });
  }
  return tokens;
}

function unquote(raw: string): string {
  const quote = raw.charAt(0);
  if (quote === '$') return raw.slice(2, -2);
  if (quote !== '"' && quote !== "'") return raw.toLowerCase();
  return raw.slice(1, -1).replaceAll(quote + quote, quote);
}

/** Reads CQL from left to right. Keywords and symbols are given as text, such as `primary key (`. */
export class Cursor {
  readonly #source: string;
  readonly #tokens: Token[];
  #at = 0;

  constructor(source: string) {
    this.#source = source;
    this.#tokens = tokenize(source);
  }

  get peek(): Token | undefined {
    return this.#tokens[this.#at];
  }

  sees(words: string): boolean {
    return words.split(' ').every((word, ahead) => {
      const token = this.#tokens[this.#at + ahead];
      return token?.text === word && (token.kind === 'word' || token.kind === 'symbol');
    });
  }

  accept(words: string): boolean {
    if (!this.sees(words)) return false;
    this.#at += words.split(' ').length;
    return true;
  }

  expect(words: string): void {
    if (!this.accept(words)) throw this.unexpected();
  }

  /** The next token's text. With `kinds`, it must be of one of them. */
  take(...kinds: TokenKind[]): string {
    const token = this.peek;
    if (!token || (kinds.length > 0 && !kinds.includes(token.kind))) throw this.unexpected();
    this.#at++;
    return token.text;
  }

  name(): string {
    if (this.peek?.kind === 'word' && isReserved(this.peek.text)) throw this.unexpected();
    return this.take('word', 'quoted');
  }

  integer(): bigint {
    if (!/^-?\d+$/.test(this.peek?.text ?? '')) throw this.unexpected();
    return BigInt(this.take('number'));
  }

  list<Item>(read: () => Item, separator = ','): Item[] {
    const items = [read()];
    while (this.accept(separator)) items.push(read());
    return items;
  }

  /** A list between brackets, which may be empty. */
  enclosed<Item>(brackets: '()' | '[]' | '{}' | '<>', read: () => Item): Item[] {
    this.expect(brackets.charAt(0));
    const items = this.sees(brackets.charAt(1)) ? [] : this.list(read);
    this.expect(brackets.charAt(1));
    return items;
  }

  /** Skips to `words` or to the end of the statement. */
  skipTo(words: string): void {
    while (this.peek && !this.sees(words) && !this.sees(';')) this.take();
  }

  /** The source of what `read` consumes. */
  capture(read: () => unknown): string {
    const start = this.peek?.start;
    read();
    return this.#source.slice(start, this.#tokens[this.#at - 1]?.end);
  }

  unexpected(): CqlError {
    const token = this.peek;
    const lines = this.#source.slice(0, token?.start).split('\n');
    const input = token ? this.#source.slice(token.start, token.end) : '<EOF>';
    const place = `line ${lines.length}:${lines.at(-1)?.length}`;
    return syntaxError(`${place} no viable alternative at input '${input}'`);
  }
}
