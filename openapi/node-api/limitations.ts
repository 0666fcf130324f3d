import { z } from 'zod';

/** What a node may not be trusted with, or refuses, although it has the capability. */
export const LIMITATIONS = [
  'manySSTablesIntoTablets',
  'loadDuringTabletSplit',
  'leveledNativeRestore',
  'objectStorageSnapshot',
  'colocatedRepair',
  'incrementalByDefault',
  'collectionIndexDescription',
  'indexKindDescription',
  'cdcLogOptions',
  'repairModeAtOneReplica',
  'repairModeWhenColocated',
  'tabletViews',
  'viewsOnUnevenRacks',
  'tabletsOnUnevenRacks',
  'replicasSharingRack',
  'alternatorTabletsTag',
  'alternatorTabletStreams',
  'alternatorLocalIndexColumns',
  'alternatorVectorIndexes',
] as const;
export type Limitation = (typeof LIMITATIONS)[number];

/** Each with a sentence that says why, for people to read. */
export type Limitations = Partial<Record<Limitation, string>>;

/** Any name passes, since a newer agent may know of more. */
export const limitations: z.ZodType<Limitations> = z.record(z.string(), z.string());
