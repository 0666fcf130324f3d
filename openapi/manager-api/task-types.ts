import { z } from 'zod';
import { backupProgress, backupProperties, backupTarget } from './backup.ts';
import { drillProgress, drillProperties, drillTarget } from './drill.ts';
import { repairProgress, repairProperties, repairTarget, tabletRepairProgress } from './repair.ts';
import {
  oneToOneRestoreProgress,
  oneToOneRestoreProperties,
  restoreProgress,
  restoreProperties,
  restoreTarget,
} from './restore.ts';
import { suspendProperties } from './suspend.ts';
import { targetExtras } from './task.ts';
import { validateProgress, validateProperties } from './validate.ts';

// The shapes that differ by task type, gathered for the OpenAPI document.

function named(schemas: Record<string, z.ZodType>): z.ZodType[] {
  return Object.entries(schemas).map(([id, schema]) =>
    schema.meta()?.id ? schema : schema.meta({ id }),
  );
}

export const propertiesOfEachType = named({
  BackupProperties: backupProperties,
  ValidateBackupProperties: validateProperties,
  RepairProperties: repairProperties,
  RestoreProperties: restoreProperties,
  OneToOneRestoreProperties: oneToOneRestoreProperties,
  DrillProperties: drillProperties,
  SuspendProperties: suspendProperties,
});

export const anyTarget: z.ZodType = z.intersection(
  z.union(
    named({
      BackupTarget: backupTarget,
      RepairTarget: repairTarget,
      RestoreTarget: restoreTarget,
      DrillTarget: drillTarget,
    }),
  ),
  targetExtras,
);

export const anyProgress: z.ZodType = z
  .union(
    named({
      BackupProgress: backupProgress,
      ValidateBackupProgress: validateProgress,
      RepairProgress: repairProgress,
      TabletRepairProgress: tabletRepairProgress,
      DrillProgress: drillProgress,
      RestoreProgress: restoreProgress,
      OneToOneRestoreProgress: oneToOneRestoreProgress,
    }),
  )
  .nullable()
  .describe("In the shape of the task's type; null if the run recorded none.");
