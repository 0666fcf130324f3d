import { z } from 'zod';
import { parsedBy } from '../../common/config/config-values.ts';
import { parseDuration } from '../../common/time/duration.ts';
import { outstandingChange } from './run.ts';
import { taskType } from './task.ts';
import { SUSPEND_POLICIES } from './wire-constants.ts';
import { queryBoolean, queryValue } from './wire-values.ts';

const allowedType = taskType.exclude(['suspend', 'healthcheck']);

export const suspendQuery = z.object({
  allow_task_type: queryValue(allowedType).describe('Suspend: this type goes on running.'),
  suspend_policy: queryValue(z.enum(SUSPEND_POLICIES)),
  no_continue: queryBoolean.describe('Each task starts its next run from scratch.'),
  start_tasks: queryBoolean.describe('Resume: restart the tasks that were stopped.'),
  start_tasks_missed_activation: queryBoolean.describe('Resume: run once what fell due.'),
});

export const suspendDetails = z
  .object({
    suspended: z.literal(true).optional(),
    allow_task_type: taskType.optional(),
    outstanding_changes: z.array(outstandingChange).optional(),
  })
  .meta({ id: 'SuspendDetails' });
export type SuspendDetails = z.output<typeof suspendDetails>;

export const suspendProperties = z
  .object({
    duration: z
      .string()
      .default('')
      .transform(parsedBy((text: string) => (text === '' ? 0 : parseDuration(text))))
      .refine((ms) => ms >= 0, 'must not be negative'),
    start_tasks: z.boolean().default(false),
    allow_task_type: queryValue(allowedType),
    suspend_policy: queryValue(z.enum(SUSPEND_POLICIES)),
    no_continue: z.boolean().default(false),
    resume: z.boolean().default(false),
  })
  .refine(({ start_tasks, duration, resume }) => !start_tasks || duration > 0 || resume, {
    path: ['start_tasks'],
    message: 'needs a duration, since only then does the task resume the cluster',
  });
export type SuspendProperties = z.output<typeof suspendProperties>;
