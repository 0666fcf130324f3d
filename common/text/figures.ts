/** `62%`, or `62%/3%` with failures. Success rounds down and failure up, so neither flatters. */
export function formatPercent(total: number, succeeded: number, failed = 0): string {
  if (total === 0) return '100%';
  const failures = failed > 0 ? `/${Math.ceil((failed * 100) / total)}%` : '';
  return `${Math.floor((succeeded * 100) / total)}%${failures}`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
