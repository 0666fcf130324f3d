import { TOC, type SSTableRule } from '../sstable-rule.ts';

/** ScyllaDB deletes an SSTable without a TOC as unfinished, and opens all that a TOC names. */
export const scyllaSSTables: SSTableRule = (_sstable, listed) => [
  'Data.db',
  'Statistics.db',
  TOC,
  ...listed,
];
