import { copiesOf, isLocal, type Keyspace, type Table } from '../model/schema.ts';
import type { Release } from '../release.ts';
import type { TextMap } from '../table-shape.ts';

export const DEFAULT_OPTIONS: Table['options'] = {
  bloom_filter_fp_chance: '0.01',
  caching: { keys: 'ALL', rows_per_partition: 'ALL' },
  comment: '',
  compaction: { class: 'SizeTieredCompactionStrategy' },
  compression: { sstable_compression: 'org.apache.cassandra.io.compress.LZ4Compressor' },
  crc_check_chance: '1',
  default_time_to_live: '0',
  gc_grace_seconds: '864000',
  max_index_interval: '2048',
  memtable_flush_period_in_ms: '0',
  min_index_interval: '128',
  speculative_retry: '99.0PERCENTILE',
};

export const TEXT_OPTIONS = ['comment', 'speculative_retry', 'storage_engine'];

/** Those without a default, and the release that brought each. */
export const OTHER_OPTIONS: Record<string, string> = {
  cdc: '5.4',
  dclocal_read_repair_chance: '5.4',
  read_repair_chance: '5.4',
  paxos_grace_seconds: '5.4',
  per_partition_rate_limit: '5.4',
  scylla_encryption_options: '2025.1',
  storage_engine: '2026.2',
  synchronous_updates: '5.4',
  tablets: '2025.1',
};

export function tombstoneGcOf({
  mode = 'timeout',
  propagation_delay_in_seconds = '3600',
}: TextMap): TextMap {
  return { mode, propagation_delay_in_seconds };
}

export function allowsRepairMode(keyspace: Keyspace, release: Release): boolean {
  if (isLocal(keyspace)) return false;
  const copies = Object.values(keyspace.replication.factors).map(copiesOf);
  return release.has('2026.2') || copies.reduce((sum, count) => sum + count, 0) !== 1;
}

export function defaultTombstoneGc(keyspace: Keyspace, release: Release): TextMap {
  const prefersRepair = keyspace.initialTablets !== undefined || release.has('2026.2');
  return tombstoneGcOf({
    mode: prefersRepair && allowsRepairMode(keyspace, release) ? 'repair' : 'timeout',
  });
}
