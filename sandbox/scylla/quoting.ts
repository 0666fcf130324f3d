const RESERVED = new Set(
  (
    'add allow alter and apply asc authorize batch begin by columnfamily create delete desc ' +
    'describe drop entries execute from full grant if in index infinity insert into is keyspace ' +
    'limit materialized modify nan norecursive not null of on or order primary rename replace ' +
    'revoke schema select set table to token truncate unlogged update use using view where with'
  ).split(' '),
);

export function isReserved(word: string): boolean {
  return RESERVED.has(word);
}

export function quoteName(name: string): string {
  const isPlain = /^[a-z][a-z0-9_]*$/.test(name) && !isReserved(name);
  return isPlain ? name : `"${name.replaceAll('"', '""')}"`;
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
