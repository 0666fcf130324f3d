export const ALTERNATOR_ROWS = {
  // The tag is `experimental:initial_tablets` there, and from 2025.1.4 this name is refused.
  alternatorTabletsTag: {
    releases: ['..2025.3'],
    upstream: '7d3972a002',
    limitation: 'does not know the Alternator tag system:initial_tablets',
  },
  // Tablets are Alternator's default there, so a table with a stream must ask for vnodes.
  alternatorTabletStreams: {
    releases: ['2025.4..2026.1'],
    upstream: '#23838',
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
} as const;
