export const CQL_ROWS = {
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
} as const;

/** The options of a node that decide which tablet keyspaces and views it accepts. */
export interface RackOptions {
  rfRackValid: boolean;
  rackLists: boolean;
  tabletViews: boolean;
}

/** Limitations that depend on the node's options as well as on its release. */
export function rackLimitations(
  release: { has(row: keyof typeof CQL_ROWS): boolean },
  { rfRackValid, rackLists, tabletViews }: RackOptions,
): Record<string, string> {
  const found: Record<string, string> = {};
  const oneOrAll = 'one replica in a datacenter, or as many as it has racks';
  const noViews = 'ScyllaDB allows views and indexes on tablets only with';
  if (release.has('tabletViewsAreExperimental') && !tabletViews)
    found.tabletViews = `${noViews} views-with-tablets among its experimental_features`;
  if (release.has('tabletViewsNeedRackOption') && !rfRackValid)
    found.tabletViews = `${noViews} rf_rack_valid_keyspaces on`;
  if (release.has('rackLists')) {
    found.viewsOnUnevenRacks = `${noViews} ${oneOrAll}, or a list of racks`;
    if (rfRackValid || rackLists)
      found.replicasSharingRack =
        'with rf_rack_valid_keyspaces or enforce_rack_list on, ScyllaDB needs a rack for each replica of a tablet';
  } else if (rfRackValid) {
    found.tabletsOnUnevenRacks = `with rf_rack_valid_keyspaces on, ScyllaDB allows tablets only with ${oneOrAll}`;
  }
  return found;
}
