import { ALTERNATOR_ROWS } from './rows/alternator.ts';
import { CQL_ROWS } from './rows/cql.ts';
import { LOAD_ROWS } from './rows/load.ts';
import { REPAIR_ROWS } from './rows/repair.ts';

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
  /** Makes it a limitation that the server hears of. Completes "ScyllaDB 2025.1.4 …". */
  limitation?: string;
}

/** The last branch whose source the table was read against. */
export const NEWEST_KNOWN_BRANCH = '2026.3';

/** All that depends on the release. Nothing else compares versions. */
export const BEHAVIOURS = {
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
  ...LOAD_ROWS,
  ...REPAIR_ROWS,
  ...CQL_ROWS,
  ...ALTERNATOR_ROWS,
} as const satisfies Record<string, Behaviour>;

export type BehaviourName = keyof typeof BEHAVIOURS;
