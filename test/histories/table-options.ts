import type { Draws } from './draws.ts';

const compaction = (name: string, more = '') => `{'class': '${name}CompactionStrategy'${more}}`;
const compression = (name: string, more = '') => `{'class': '${name}Compressor'${more}}`;

/** A few options, as they follow `WITH`. Some change which files an SSTable has. */
export function drawOptions(draws: Draws, replicas: number, mayPurgeAtOnce: boolean) {
  const choices = {
    comment: ["'one; two'", "'it''s /* open'", "'line\nbreak -- $$'", "'gc_grace_seconds = 1'"],
    compaction: [
      compaction('SizeTiered', ", 'min_threshold': '2'"),
      compaction('SizeTiered', ", 'enabled': 'false'"),
      compaction('Leveled'),
      compaction('TimeWindow'),
      ...(draws.isFive ? [compaction('Unified')] : []),
    ],
    compression: [
      "{'enabled': 'false'}",
      compression('LZ4', ", 'chunk_length_in_kb': '1'"),
      ...['Snappy', 'Deflate', 'Zstd'].map((name) => compression(name)),
    ],
    bloom_filter_fp_chance: ['1.0', '0.5'],
    caching: ["{'keys': 'NONE', 'rows_per_partition': '10'}"],
    // With more replicas, one that missed a deletion would rightly bring the row back.
    gc_grace_seconds: ['3600', '86400', ...(replicas === 1 && mayPurgeAtOnce ? ['0', '0'] : [])],
    read_repair: ["'NONE'"],
    speculative_retry: ["'MAX(99p,50ms)'", "'NEVER'"],
    min_index_interval: ['2'],
    crc_check_chance: ['0.5'],
    cdc: ['true'],
    ...(draws.isFive && { incremental_backups: ['false'] }),
  };
  const chosen = Object.entries(choices).filter(() => draws.oneIn(4));
  return new Map(chosen.map(([name, values]) => [name, draws.pick(values)]));
}

export function formatOptions(options: Map<string, string>) {
  return Array.from(options, ([name, value]) => `${name} = ${value}`);
}
