import type { SSTableRule } from '../sstable-rule.ts';

/**
 * Cassandra skips an SSTable that lacks its index, and reports the load as a success. It needs no
 * TOC, digest, filter or summary, and an SSTable that was streamed whole arrives without some.
 */
export const cassandraSSTables: SSTableRule = (sstable, listed) => [
  'Data.db',
  'Statistics.db',
  ...(sstable.endsWith('-bti') ? ['Partitions.db', 'Rows.db'] : ['Index.db']),
  ...listed.filter((component) => component === 'CompressionInfo.db'),
];
