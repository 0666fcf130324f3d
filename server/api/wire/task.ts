import type { z } from 'zod';
import type { importRequest } from '../../../openapi/manager-api/import.ts';
import type { RunReply } from '../../../openapi/manager-api/run.ts';
import type { TaskListItem, TaskReply, taskRequest } from '../../../openapi/manager-api/task.ts';
import type { TaskType } from '../../../openapi/manager-api/wire-constants.ts';
import { readTime, writeTime, writeTimeOrNull } from '../../../openapi/manager-api/wire-times.ts';
import { EMPTY_SCHEDULE } from '../../scheduler/schedule.ts';
import { newTask, type Run, type Task, type TaskDefinition } from '../../scheduler/task.ts';
import { readSchedule, writeSchedule } from './schedule.ts';

export function readTask(body: z.output<typeof taskRequest>, type: TaskType): TaskDefinition {
  const { name, labels = null, enabled, properties } = body;
  return { type, name, labels, enabled, schedule: readSchedule(body.schedule), properties };
}

export function readImportedTask(
  body: z.output<typeof importRequest>['tasks'][number],
  clusterId: string,
  now: number,
): Task {
  const status = body.status || 'NEW';
  const success = readTime(body.last_success);
  return {
    ...newTask({ clusterId, id: body.id }, readTask(body, body.type), now),
    // Unfinished work of the other server cannot be continued here.
    status: status === 'NEW' || status === 'DONE' || status === 'ERROR' ? status : 'STOPPED',
    runCounts: { DONE: body.success_count, ERROR: body.error_count },
    lastSuccess: success === undefined ? undefined : { startTime: success, endTime: success },
    lastErrorTime: readTime(body.last_error),
  };
}

export function writeTask(task: Task): TaskReply {
  return {
    cluster_id: task.clusterId,
    type: task.type,
    id: task.id,
    name: task.name,
    labels: task.labels,
    enabled: task.enabled || undefined,
    schedule: writeSchedule(task.schedule, task.createdAt),
    properties: task.properties,
    Tags: null,
    status: task.status,
    success_count: task.runCounts.DONE ?? 0,
    error_count: task.runCounts.ERROR ?? 0,
    last_success: writeTimeOrNull(task.lastSuccess?.endTime),
    last_error: writeTimeOrNull(task.lastErrorTime),
  };
}

/** Only what names the task; every other key has its zero value. */
export function writeShortTask({ clusterId, id, type, name }: Task): TaskListItem {
  const blank = {
    type,
    name,
    labels: null,
    enabled: false,
    schedule: EMPTY_SCHEDULE,
    properties: {},
  };
  const reply = writeTask(newTask({ clusterId, id }, blank, 0));
  return { ...reply, status: '', suspended: false, next_activation: null, retry: 0 };
}

/** A task that never ran has a made-up run. */
export function writeRun(task: Task, run: Run | undefined): RunReply {
  return {
    cluster_id: task.clusterId,
    type: task.type,
    task_id: task.id,
    id: run?.id ?? '00000000-0000-0000-0000-000000000000',
    status: run?.status ?? 'NEW',
    cause: run?.cause,
    notices: run?.notices,
    owner: '',
    start_time: writeTime(run?.startTime),
    end_time: writeTimeOrNull(run?.endTime) ?? undefined,
  };
}
