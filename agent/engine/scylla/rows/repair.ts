export const REPAIR_ROWS = {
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
} as const;
