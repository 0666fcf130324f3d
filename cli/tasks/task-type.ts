import type { TaskType } from '../../openapi/manager-api/wire-constants.ts';
import type { ClusterApi } from '../api/manager-api.ts';
import type { TaskDraft } from '../api/task-draft.ts';
import type { Flags } from '../flags/flag.ts';
import { type ScheduleValues, withSchedule } from './schedule-flags.ts';

/** What sctool knows about one type of task in order to create, update and preview it. */
export interface TaskTypeSpec {
  type: TaskType;
  /** Each sets the property of the same name, with `_` for `-`. */
  properties: Flags;
  /** Flags that cannot change once the task exists. */
  fixed?: readonly string[];
  /** Renders the server's plan. A type that has it takes `--dry-run`. */
  preview?(target: never, showTables: boolean): string;
  /** Asks before a task that destroys data is created, and adds the answer. A type that has it takes `--yes`. */
  confirm?(cluster: ClusterApi, task: TaskDraft, yes: boolean): Promise<TaskDraft>;
  /** Applies what a flag does besides, or instead of, setting its property. */
  adjust?(task: TaskDraft, flags: Readonly<Record<string, unknown>>): TaskDraft;
}

/** Only typed flags become properties, so that the defaults are the server's. */
export function applyFlags(
  spec: TaskTypeSpec,
  original: TaskDraft,
  flags: ScheduleValues & Readonly<Record<string, unknown>>,
): TaskDraft {
  const typed = Object.keys(spec.properties)
    .filter((name) => flags[name] !== undefined)
    .map((name) => [name.replaceAll('-', '_'), flags[name]] as const);
  const task = {
    ...withSchedule(original, flags),
    properties: { ...original.properties, ...Object.fromEntries(typed) },
  };
  return spec.adjust?.(task, flags) ?? task;
}
