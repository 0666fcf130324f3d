import { sumOf } from '../../../common/sum.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { DrillPace, DrillProgress, DrillStage } from '../../../openapi/manager-api/drill.ts';
import type { StoredBackup } from '../../catalogue/stored-backup.ts';
import type { Ledger } from '../restore/ledger.ts';
import { restoreProgressOf } from '../restore/progress.ts';

/** What a run has found out so far. */
export interface DrillState {
  stage: DrillStage;
  ledger: Ledger;
  sourceId?: string;
  tables: string[];
  /** Every user table of the newest backups. */
  known?: string[];
  pace?: DrillPace;
}

export function drillProgressOf({ stage, ledger, sourceId, pace }: DrillState): DrillProgress {
  return { ...restoreProgressOf(ledger), stage, source_cluster_id: sourceId, pace };
}

export function paceOf(backup: StoredBackup, bytes: number, ms: number): DrillPace | undefined {
  if (bytes === 0) return undefined;
  const perSecond = (bytes * SECOND) / Math.max(ms, 1);
  const size = sumOf(backup.tables, (table) => table.size);
  return {
    bytes_per_second: Math.round(perSecond),
    backup_size: size,
    estimated_seconds: Math.ceil(size / perSecond),
  };
}
