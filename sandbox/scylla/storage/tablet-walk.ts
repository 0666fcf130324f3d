import { crc32 } from 'node:zlib';
import type { Row } from '../disk/rows.ts';
import type { Release } from '../release.ts';
import { compareTokens, type TokenRange } from '../token.ts';

interface Read {
  generation: string;
  /** In token order. */
  rows: Row[];
}

/** scylladb/scylladb#26979 */
export function stopsWalkEarly(release: Release): boolean {
  return (
    !release.has('2025.1.11') ||
    release.between('2025.2', '2025.2.5') ||
    release.between('2025.3', '2025.3.5')
  );
}

/**
 * The rows that such a release streams of each SSTable; one that it never opens is absent. For each
 * tablet a shard goes through its SSTables by first token, and gives up at the first that misses it.
 */
export function walkTablets<SSTable extends Read>(
  sstables: SSTable[],
  tablets: readonly TokenRange[],
  shards: number,
): Map<SSTable, Row[]> {
  const first = ({ rows }: Read): bigint => rows[0]?.token ?? 0n;
  const last = ({ rows }: Read): bigint => rows.at(-1)?.token ?? 0n;
  const streamed = new Map<SSTable, Row[]>();
  for (let shard = 0; shard < shards; shard++) {
    const own = sstables
      .filter(({ generation }) => crc32(generation) % shards === shard)
      .sort((a, b) => compareTokens(first(a), first(b)));
    for (const { start, end } of tablets) {
      while (own[0] && last(own[0]) <= start) own.shift();
      for (const sstable of own) {
        if (last(sstable) <= start || first(sstable) > end) break;
        const rows = sstable.rows.filter(({ token }) => start < token && token <= end);
        streamed.set(sstable, [...(streamed.get(sstable) ?? []), ...rows]);
      }
    }
  }
  return streamed;
}
