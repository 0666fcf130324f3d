// Free of zod, so that sctool can load it at start.

/** The time that means "unset". */
export const ZERO_TIME = '0001-01-01T00:00:00Z';

export const TASK_TYPES = [
  '1_1_restore',
  'backup',
  'drill',
  'healthcheck',
  'repair',
  'restore',
  'suspend',
  'tablet_repair',
  'validate_backup',
] as const;
export type TaskType = (typeof TASK_TYPES)[number];

export const STATUSES = [
  'NEW',
  'RUNNING',
  'STOPPING',
  'STOPPED',
  'WAITING',
  'DONE',
  'ERROR',
  'ABORTED',
] as const;
export type Status = (typeof STATUSES)[number];

/** Of a task or a run. One that is stopping still runs. */
export function isRunning(subject: { status: string } | undefined): boolean {
  return subject?.status === 'RUNNING' || subject?.status === 'STOPPING';
}

export const SUSPEND_POLICIES = ['stop_running_tasks', 'fail_if_running_tasks'] as const;

/** The task that ends a suspension with a duration has this ID in every cluster. */
export const RESUME_TASK_ID = '805e43b0-2c0a-481e-bab8-9c2418940d67';

/**
 * Replies to creating or updating a cluster or task may carry warnings for the user in
 * this header, as a percent-encoded JSON array of strings. The body has no room for them.
 */
export const WARNINGS_HEADER = 'drydock-warnings';
