export const LOAD_ROWS = {
  // For each tablet, a shard stops at the first SSTable that misses it. The fault needs three.
  manySSTablesIntoTablets: {
    releases: ['6.0..6.2', '2025.1..2025.1.10', '2025.2..2025.2.4', '2025.3..2025.3.4'],
    upstream: '26979',
    limitation: 'can drop rows when it loads more than two SSTables at once into a tablet table',
  },
  // A load does not wait for a split that is being finished.
  loadDuringTabletSplit: {
    releases: ['6.0..6.2', '2025.1..2025.1.10', '2025.2..2025.2.3', '2025.3..2025.3.4'],
    upstream: '26455',
    limitation: 'cannot load SSTables into a table while its tablets split',
  },
  // A streamed load deletes its files after it has answered.
  lateUploadDeletion: { releases: ['2026.1..2026.1.4'], upstream: 'ca9abcdcbc' },
  // It resets the level of a file in the bucket: 2026.1 fails, and 2026.2 aborts the node.
  leveledNativeRestore: {
    releases: ['2026.1..2026.2'],
    limitation: 'cannot natively restore an SSTable that leveled compaction has moved up',
  },
  // The snapshot throws.
  objectStorageSnapshot: {
    releases: ['5.4..'],
    limitation: 'cannot snapshot a keyspace that is stored in S3 or GCS',
  },
  // An experimental engine for tables, whose rows are not in SSTables.
  logstor: { releases: ['2026.2..'] },
  // A keyspace can be migrated from vnodes to tablets, one node at a time.
  tabletMigration: { releases: ['2026.2..'] },
} as const;
