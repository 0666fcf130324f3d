import type { VNode } from 'preact';
import type { BackupProgress, BackupStage } from '../../../openapi/manager-api/backup.ts';
import type { DrillStage } from '../../../openapi/manager-api/drill.ts';
import type { RestoreStage } from '../../../openapi/manager-api/restore.ts';
import type { RunProgressReply } from '../../../openapi/manager-api/run.ts';
import type { TaskListItem } from '../../../openapi/manager-api/task.ts';
import { Icon, STATUS_LOOKS } from '../../components/badge.tsx';

/** In their order: each stage's short name, and whether this task passes through it. */
type Plan<Stage extends string> = Record<Exclude<Stage, 'DONE'>, [label: string, applies: unknown]>;
type Properties = TaskListItem['properties'];

function backupPlan(
  { purge_only, skip_schema }: Properties,
  progress: BackupProgress,
): Plan<BackupStage> {
  const backsUp = !purge_only;
  const locks = !['', 'disabled'].includes(progress.retention_lock_mode);
  return {
    INIT: ['Plan', backsUp],
    SNAPSHOT: ['Snapshot', backsUp],
    AWAIT_SCHEMA: ['Schema', backsUp && !skip_schema],
    INDEX: ['Index', backsUp],
    UPLOAD: ['Upload', backsUp],
    MOVE_MANIFEST: ['Commit', backsUp],
    RETENTION_LOCK: ['Lock', backsUp && locks],
    PURGE: ['Retention', true],
  };
}

function restorePlan({
  restore_schema,
  restore_tables,
  restore_roles,
  rollback,
  force,
  skip_verify,
  skipsRepair,
  truncate,
  skip_read_check,
  no_safety_backup,
}: Properties): Plan<RestoreStage> {
  const putsBack = restore_tables || rollback;
  return {
    INIT: ['Plan', true],
    READ_CHECK: ['Read backup', truncate && !skip_read_check],
    SAFETY_BACKUP: ['Safety backup', truncate && !no_safety_backup],
    TRUNCATE: ['Truncate', truncate],
    SCHEMA: ['Schema', restore_schema],
    DROP_VIEWS: ['Drop views', restore_tables],
    DISABLE_TGC: ['Hold tombstones', restore_tables],
    DATA: ['Load data', restore_tables],
    REPAIR: ['Repair', putsBack && !force && !skipsRepair],
    ENABLE_TGC: ['Release tombstones', putsBack],
    RECREATE_VIEWS: ['Rebuild views', putsBack],
    VERIFY: ['Verify', restore_tables && !skip_verify],
    ROLES: ['Roles', restore_roles],
  };
}

const DRILL_PLAN: Plan<DrillStage> = {
  INIT: ['Plan', true],
  SCHEMA: ['Create copies', true],
  DATA: ['Load data', true],
  VERIFY: ['Verify', true],
  DROP: ['Drop copies', true],
};

function planOf({ type, properties }: TaskListItem, progress: unknown): Plan<string> {
  if (type === 'backup') return backupPlan(properties, progress as BackupProgress);
  if (type === 'drill') return DRILL_PLAN;
  if (type === 'restore') return restorePlan(properties);
  return type === '1_1_restore'
    ? restorePlan({ ...properties, restore_tables: true, skipsRepair: true })
    : {};
}

export function Stages({
  task,
  report: { run, progress },
}: {
  task: TaskListItem;
  report: RunProgressReply;
}): VNode | null {
  const stage = (progress as { stage?: string } | null)?.stage;
  if (!stage) return null;
  const stages = Object.entries(planOf(task, progress)).filter(
    ([name, [, applies]]) => applies || name === stage,
  );
  const current =
    run.status === 'DONE' || stage === 'DONE'
      ? stages.length
      : stages.findIndex(([name]) => name === stage);
  return (
    <ol class="stages" aria-label="Stages">
      {stages.map(([, [label]], index) => {
        const look =
          index < current
            ? STATUS_LOOKS.DONE
            : index === current
              ? STATUS_LOOKS[run.status]
              : undefined;
        return (
          <li class={look?.tone} aria-current={index === current ? 'step' : undefined}>
            {look && <Icon {...look} />}
            {label}
          </li>
        );
      })}
    </ol>
  );
}
