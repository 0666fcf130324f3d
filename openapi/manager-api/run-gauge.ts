// Free of zod, so that sctool and the dashboard can load it.
import { sumOf } from '../../common/sum.ts';
import { timeOf } from '../../common/time/wire-time.ts';
import type { BackupProgress } from './backup.ts';
import type { DrillProgress } from './drill.ts';
import type { RepairProgress, TabletRepairProgress } from './repair.ts';
import type { OneToOneRestoreProgress, RestoreProgress } from './restore.ts';
import type { RunProgressReply } from './run.ts';
import {
  BACKUP_STAGE_WORDS,
  describeStage,
  DRILL_STAGE_WORDS,
  RESTORE_STAGE_WORDS,
} from './stage-words.ts';
import type { NodeValidation } from './validate.ts';
import type { TaskType } from './wire-constants.ts';

/** A run's progress in one figure, for the progress bar. */
export interface Gauge {
  stage?: string;
  unit: 'bytes' | 'ranges' | 'tables' | 'files';
  done: number;
  /** 0 while unknown. */
  total: number;
  /** The part of `done` that took time, if some was free. The rate comes from it. */
  moved?: number;
}

const GAUGES: Partial<Record<TaskType, (progress: never) => Gauge>> = {
  backup: backupGauge,
  validate_backup: validateGauge,
  restore: restoreGauge,
  drill: drillGauge,
  '1_1_restore': oneToOneGauge,
  repair: repairGauge,
  tablet_repair: tabletRepairGauge,
};

export function hasProgress({ type }: { type: string }): boolean {
  return type in GAUGES;
}

export function gaugeOf({ run, progress }: RunProgressReply): Gauge {
  const gauge = progress ? GAUGES[run.type]?.(progress as never) : undefined;
  return gauge ?? { unit: 'bytes', done: 0, total: 0 };
}

function backupGauge({ stage, size, uploaded, skipped }: BackupProgress): Gauge {
  return {
    stage: describeStage(BACKUP_STAGE_WORDS, stage),
    unit: 'bytes',
    done: uploaded + skipped,
    total: size,
    moved: uploaded,
  };
}

function validateGauge(progress: Partial<NodeValidation>[]): Gauge {
  // For a task that never ran, ScyllaDB Manager sends one empty entry instead of a list.
  const nodes = Array.isArray(progress) ? progress : [];
  const total = (figure: 'bytes_to_read' | 'read_bytes' | 'scanned_files'): number =>
    sumOf(nodes, (node) => node[figure] ?? 0);
  const toRead = total('bytes_to_read');
  return toRead > 0
    ? { stage: 'reading data', unit: 'bytes', done: total('read_bytes'), total: toRead }
    : { stage: 'validating', unit: 'files', done: total('scanned_files'), total: 0 };
}

function restoreGauge({ stage, size, restored, repair_progress }: RestoreProgress): Gauge {
  const figures =
    stage === 'REPAIR' && repair_progress
      ? repairGauge(repair_progress)
      : { unit: 'bytes' as const, done: restored, total: size };
  return { ...figures, stage: describeStage(RESTORE_STAGE_WORDS, stage) };
}

function drillGauge({ stage, size, restored }: DrillProgress): Gauge {
  return {
    stage: describeStage(DRILL_STAGE_WORDS, stage),
    unit: 'bytes',
    done: restored,
    total: size,
  };
}

export function oneToOneGauge({ tables, stage }: OneToOneRestoreProgress): Gauge {
  return {
    stage: describeStage(RESTORE_STAGE_WORDS, stage ?? ''),
    unit: 'bytes',
    done: sumOf(tables ?? [], (row) => row.restored),
    total: sumOf(tables ?? [], (row) => row.size),
  };
}

function repairGauge({ success, error, token_ranges }: RepairProgress): Gauge {
  return { stage: 'repairing', unit: 'ranges', done: success + error, total: token_ranges };
}

function tabletRepairGauge({ tables }: TabletRepairProgress): Gauge {
  return {
    stage: 'repairing',
    unit: 'tables',
    done: (tables ?? []).filter((row) => timeOf(row.completed_at)).length,
    total: tables?.length ?? 0,
  };
}
