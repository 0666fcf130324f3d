/** Something that only some releases of ScyllaDB do. */
export interface Behaviour {
  /**
   * Each span is `first..last`, both included: `2025.1` stands for all its patch releases, and a
   * span without an end goes on to the newest.
   */
  releases: readonly string[];
  /** Enterprise 2024.x has it too, though the open release that it came from does not. */
  alsoEnterprise?: true;
  /** The issue or commit of scylladb/scylladb that brought or ended it. */
  upstream?: string;
  /** Makes it a `Limitation` of the same name, which the server hears of. Completes "ScyllaDB 2025.1.4 …". */
  limitation?: string;
}

/** The last branch whose source the table was read against. */
export const NEWEST_KNOWN_BRANCH = '2026.3';

/** All that depends on the release. Nothing else compares versions. */
const TABLE = {
  tablets: { releases: ['6.0..'] },
  describeSchema: { releases: ['6.0..'] },
  smallTableRepair: { releases: ['6.0..'] },
  readBarrier: { releases: ['6.1..'] },
  tabletRepair: { releases: ['2025.1..'] },
  auditAndKeyTables: { releases: ['2025.1..'], alsoEnterprise: true },
  nativeBackup: { releases: ['2025.2..'] },
  incrementalRepair: { releases: ['2025.4..'] },
  msFormat: { releases: ['2025.4..'] },
  tabletRepairOutcome: { releases: ['2025.4.3..'] },
  nativeRestore: { releases: ['2026.1..'] },
  mtFormat: { releases: ['2026.1.7..'] },

  // Loads and snapshots.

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

  // Repair.

  // A request for such a table is refused, and one for its base table leaves it out.
  colocatedRepair: {
    releases: ['2025.4..'],
    upstream: 'SCYLLADB-362',
    limitation: 'cannot repair a table that shares the tablets of another',
  },
  // The default mode of a tablet repair skips the SSTables that are marked as repaired.
  incrementalByDefault: {
    releases: ['2026.1..'],
    limitation: 'does not compare repaired tablet data again, unless it is told to',
  },
  // `/storage_service/nodes/excluded` names the nodes that are gone for good.
  excludedNodes: { releases: ['2026.1..'] },

  // Schema.

  // DESCRIBE prints the key of the index's view as its target.
  collectionIndexDescription: {
    releases: ['..6.0.2'],
    upstream: '67764e7d66',
    limitation: 'describes an index on a collection with a statement that it refuses',
  },
  // Any ALTER TABLE makes the table's log anew, with the default options.
  cdcLogOptions: {
    releases: ['..2025.4'],
    upstream: '0602afc085',
    limitation: "resets the options of a CDC log whenever the log's table is altered",
  },
  // CREATE and ALTER refuse the mode while a keyspace has one replica in all (tombstone_gc.cc).
  repairModeAtOneReplica: {
    releases: ['..2026.1'],
    limitation: 'refuses the tombstone_gc mode repair at one replica',
  },
  // Nothing repairs these (create_view_statement.cc, alter_table_statement.cc).
  repairModeWhenColocated: {
    releases: ['2025.4..'],
    limitation:
      "refuses the tombstone_gc mode repair for CDC logs, and for tablet views with their table's partition key",
  },
  // Views and indexes on tablets need the experimental feature `views-with-tablets`.
  tabletViewsAreExperimental: { releases: ['2025.1..2025.3'] },
  // They need `rf_rack_valid_keyspaces` (validate_view_keyspace in db/view/view.cc).
  tabletViewsNeedRackOption: { releases: ['2025.4..2025.4'] },
  // They need one replica, one in each rack, or a list of racks. Options turn numbers into lists.
  rackLists: { releases: ['2026.1..'], upstream: '23276' },

  // Alternator.

  // The tag is `experimental:initial_tablets` there, and from 2025.1.4 this name is refused.
  alternatorTabletsTag: {
    releases: ['..2025.3'],
    upstream: '7d3972a002',
    limitation: 'does not know the Alternator tag system:initial_tablets',
  },
  // Tablets are Alternator's default there, so a table with a stream must ask for vnodes.
  alternatorTabletStreams: {
    releases: ['2025.4..2026.1'],
    upstream: '23838',
    limitation: 'cannot give a stream to an Alternator table on tablets',
  },
  // A new local index reads its key from the map of attributes, even if the table has such a column.
  alternatorLocalIndexColumns: {
    releases: ['2025.4..'],
    limitation: 'cannot make an Alternator local index on a column',
  },
  // CreateTable ignores `VectorIndexes` there.
  alternatorVectorIndexes: {
    releases: ['..2026.1'],
    limitation: 'has no vector indexes in Alternator',
  },
} as const satisfies Record<string, Behaviour>;

export type BehaviourName = keyof typeof TABLE;

export const BEHAVIOURS: Readonly<Record<BehaviourName, Behaviour>> = TABLE;
