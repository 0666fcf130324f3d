/** A list short enough for one message, however many tables a cluster has. */
export function summarize(items: readonly string[], separator = ', ', shown = 5): string {
  const more = items.length > shown ? [`and ${items.length - shown} more`] : [];
  return [...items.slice(0, shown), ...more].join(separator);
}

/** The same for items that are whole clauses, of which fewer fit. */
export function firstFew(problems: readonly string[]): string {
  return summarize([...new Set(problems)], '; ', 3);
}
