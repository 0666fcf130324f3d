import type { TaskReply, TaskRequest } from '../../openapi/manager-api/task.ts';

/** What a user can set on a task. Creating and updating both send all of it. */
export interface TaskDraft {
  name: string;
  labels?: Record<string, string>;
  enabled: boolean;
  schedule: NonNullable<TaskRequest['schedule']>;
  properties: Record<string, unknown>;
}

export const DEFAULT_RETRY_WAIT = '10m';

export function newDraft(timezone: string): TaskDraft {
  return {
    name: '',
    enabled: true,
    schedule: { timezone, num_retries: 3, retry_wait: DEFAULT_RETRY_WAIT },
    properties: {},
  };
}

export function draftOf({ name, labels, enabled, schedule, properties }: TaskReply): TaskDraft {
  return {
    name,
    labels: labels ?? undefined,
    enabled: enabled ?? false,
    schedule: { ...schedule, window: schedule.window ?? undefined },
    properties: { ...properties },
  };
}
