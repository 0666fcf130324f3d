import { invalid } from '../errors.ts';
import { EMPTY_SELECTION } from '../text/empty-selection.ts';
import { compileGlob, globFilter, tidyPatterns } from '../text/glob.ts';
import { mostSimilar } from '../text/most-similar.ts';
import { formatTable, type TableName } from './table-name.ts';

/** What `--keyspace` means, in every command. */
export class TableSelection {
  /** As they were given. */
  readonly patterns: readonly string[];
  readonly #matches: (name: string) => boolean;

  /** Patterns match `keyspace.table`, and one without a dot takes all tables of a keyspace. */
  constructor(patterns: readonly string[] = []) {
    this.patterns = patterns;
    this.#matches = globFilter(tidyPatterns(patterns).map(withTablePart));
  }

  readonly has = (table: TableName): boolean => this.#matches(formatTable(table));

  /** The patterns that select, but match none of the tables. */
  lackingIn(tables: readonly TableName[]): string[] {
    return tidyPatterns(this.patterns).filter(
      (pattern) => !pattern.startsWith('!') && !matchesAny(pattern, tables),
    );
  }

  /**
   * Of each pattern that does nothing, since a slip in one would otherwise go unnoticed until its
   * data is missed. To exclude one of the `others`, which the command never takes, is no slip.
   */
  warnings(tables: readonly TableName[], others: readonly TableName[] = []): string[] {
    const patterns = tidyPatterns(this.patterns);
    if (patterns.length === 0) return this.patterns.length > 0 ? [EMPTY_SELECTION] : [];
    return patterns.flatMap((pattern) => {
      if (pattern === '!') return '--keyspace has a "!" without a name, which excludes nothing';
      const known = pattern.startsWith('!') ? [...tables, ...others] : tables;
      if (matchesAny(pattern, known)) return [];
      const nearest = nearestName(pattern, tables);
      return `--keyspace ${pattern} matches no table${nearest ? `; the nearest name is ${nearest}` : ''}`;
    });
  }

  /** The likely reasons why it selects none of the tables. */
  whyEmpty(tables: readonly TableName[]): string[] {
    const patterns = tidyPatterns(this.patterns);
    if (patterns.length === 0) return [];
    if (!patterns.every((pattern) => pattern.startsWith('!'))) return this.warnings(tables);
    return [`exclusions alone select nothing: write --keyspace '*,${patterns.join()}'`];
  }
}

function withTablePart(pattern: string): string {
  if (/^!?\./.test(pattern)) {
    throw invalid(
      `invalid keyspace pattern ${JSON.stringify(pattern)}: missing keyspace before the dot`,
    );
  }
  // So that an error quotes it as it was typed.
  compileGlob(pattern);
  return pattern.includes('.') ? pattern : `${pattern}.*`;
}

function matchesAny(pattern: string, tables: readonly TableName[]): boolean {
  return tables.some(new TableSelection([pattern.replace(/^!/, '')]).has);
}

export function nearestName(pattern: string, tables: readonly TableName[]): string | undefined {
  const name = pattern.replace(/^!|\.\*$/g, '');
  if (name.includes('.')) return mostSimilar(name, tables.map(formatTable));
  // A table's name without its keyspace is taken for a keyspace.
  const bare = tables.find(({ table }) => table === name);
  return bare ? formatTable(bare) : mostSimilar(name, new Set(tables.map((one) => one.keyspace)));
}
