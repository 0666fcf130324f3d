import type { Task } from '../../scheduler/task.ts';

/** Health checks are left out: they run every minute, and what they find shows as nodes down. */
export function isWatched({ type, deleted }: Task): boolean {
  return type !== 'healthcheck' && !deleted;
}

/** The failure that still stands against a task. Disabling the task sets it aside. */
export function standingFailure(task: Task): Task['failure'] {
  return isWatched(task) && task.enabled ? task.failure : undefined;
}
