import { failed } from '../../../common/errors.ts';

export interface Token {
  /** A `word` is a keyword, an unquoted name, a number or a UUID; `quoted` is a name in `"`. */
  kind: 'word' | 'quoted' | 'string' | 'symbol';
  /** What it means: a word in lower case, a quoted name or string without its quotes. */
  value: string;
  start: number;
  end: number;
}

const WORD = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|\w+/iy;
const SPACE_OR_LINE_COMMENT = /\s+|(?:--|\/\/)[^\r\n]*/y;

/** The tokens of CQL text, without spaces and comments. */
export function tokenize(cql: string): Token[] {
  const tokens: Token[] = [];
  for (let start = skipBlanks(cql, 0); start < cql.length;) {
    const token = tokenAt(cql, start);
    tokens.push(token);
    start = skipBlanks(cql, token.end);
  }
  return tokens;
}

/** Cuts at each `;` outside strings, quoted names, function bodies and comments, and drops it. */
export function splitStatements(cql: string): string[] {
  const statements: string[] = [];
  let span: { start: number; end: number } | undefined;
  for (const token of tokenize(cql)) {
    if (token.kind === 'symbol' && token.value === ';') {
      if (span) statements.push(cql.slice(span.start, span.end));
      span = undefined;
    } else {
      span = { start: span?.start ?? token.start, end: token.end };
    }
  }
  if (span) statements.push(cql.slice(span.start, span.end));
  return statements;
}

/** The same statement without line breaks, but for those inside its strings. */
export function onOneLine(cql: string): string {
  return tokenize(cql)
    .map(
      ({ start, end }, at, all) =>
        (start > (all[at - 1]?.end ?? start) ? ' ' : '') + cql.slice(start, end),
    )
    .join('');
}

/** Replaces the text from `start` to `end`. */
export interface Edit {
  start: number;
  end: number;
  text: string;
}

/** Applies edits in any order. One that overlaps an edit listed before it is left out. */
export function applyEdits(cql: string, edits: readonly Edit[]): string {
  const kept: Edit[] = [];
  for (const edit of edits) {
    if (kept.every(({ start, end }) => edit.end <= start || end <= edit.start)) kept.push(edit);
  }
  return kept
    .sort((a, b) => b.start - a.start)
    .reduce(
      (result, { start, end, text }) => result.slice(0, start) + text + result.slice(end),
      cql,
    );
}

function skipBlanks(cql: string, from: number): number {
  for (let at = from; ;) {
    const next = cql.startsWith('/*', at)
      ? endOf(cql, '*/', at + 2)
      : matchEnd(SPACE_OR_LINE_COMMENT, cql, at);
    if (next === undefined) return at;
    at = next;
  }
}

function tokenAt(cql: string, start: number): Token {
  const first = cql.charAt(start);
  if (first === "'" || first === '"') {
    let end = endOf(cql, first, start + 1);
    while (cql[end] === first) end = endOf(cql, first, end + 1);
    const value = cql.slice(start + 1, end - 1).replaceAll(first + first, first);
    return { kind: first === '"' ? 'quoted' : 'string', value, start, end };
  }
  if (cql.startsWith('$$', start)) {
    const end = endOf(cql, '$$', start + 2);
    return { kind: 'string', value: cql.slice(start + 2, end - 2), start, end };
  }
  const end = matchEnd(WORD, cql, start);
  return end === undefined
    ? { kind: 'symbol', value: first, start, end: start + 1 }
    : { kind: 'word', value: cql.slice(start, end).toLowerCase(), start, end };
}

function matchEnd(pattern: RegExp, cql: string, at: number): number | undefined {
  pattern.lastIndex = at;
  return pattern.test(cql) ? pattern.lastIndex : undefined;
}

function endOf(cql: string, closer: string, from: number): number {
  const at = cql.indexOf(closer, from);
  if (at < 0) throw unreadable(cql, `a closing ${closer}`);
  return at + closer.length;
}

export function unreadable(cql: string, expected: string): Error {
  const opening = cql.replace(/\s+/g, ' ').slice(0, 80);
  return failed(`cannot read the CQL statement "${opening}": expected ${expected}`);
}
