import { invalid } from '../../common/errors.ts';

/** An entry of `--rate-limit` and the like: `[dc:]n`, where 0 means no limit. */
export interface DcLimit {
  dc?: string;
  limit: number;
}

export function parseDcLimit(text: string): DcLimit {
  const [, dc, limit] = /^(?:([\w.-]+):)?(\d{1,9})$/.exec(text.trim()) ?? [];
  if (limit === undefined) {
    throw invalid(
      `invalid limit ${JSON.stringify(text)}: the format is [dc:]<whole number>, such as dc1:100`,
    );
  }
  return { ...(dc === undefined ? {} : { dc }), limit: Number(limit) };
}

export function formatDcLimit({ dc, limit }: DcLimit): string {
  return dc === undefined ? String(limit) : `${dc}:${limit}`;
}

/** The entry that names the datacenter, else the one that names none. */
export function limitForDc(limits: readonly DcLimit[], dc: string): DcLimit | undefined {
  return (
    limits.findLast((entry) => entry.dc === dc) ??
    limits.findLast((entry) => entry.dc === undefined)
  );
}
