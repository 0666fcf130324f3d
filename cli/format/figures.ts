import { count } from '../../common/text/figures.ts';

/** `(4 tables)`, or `(a, b)` when the names are wanted. */
export function formatTables(tables: readonly string[] | null | undefined, named: boolean): string {
  return `(${named ? (tables ?? []).join(', ') : count(tables?.length ?? 0, 'table')})`;
}

/** Entries of `--rate-limit`, in which 0 is no limit. */
export function formatRateLimits(limits: readonly string[] | null | undefined): string[] {
  if (!limits?.length) return ['Unlimited'];
  return limits.map((limit) => `${limit} MiB/s`.replace(/(^|:)0 MiB\/s$/, '$1Unlimited'));
}
