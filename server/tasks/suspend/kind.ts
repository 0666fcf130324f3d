import { invalid } from '../../../common/errors.ts';
import { formatDuration } from '../../../common/time/duration.ts';
import { suspendProperties, type SuspendProperties } from '../../../openapi/manager-api/suspend.ts';
import type { TaskKind } from '../../scheduler/task-kind.ts';
import { parseInput } from '../parse-input.ts';
import type { Suspender } from './suspender.ts';

/** Suspends on a schedule. With a duration it makes a second task of this kind, which resumes. */
export function createSuspendKind(suspender: Suspender): TaskKind<SuspendProperties> {
  return {
    type: 'suspend',
    parse: (properties) => parseInput(suspendProperties, properties),
    conflictsWith: () => false,

    async check({ properties }) {
      if (properties.resume) {
        throw invalid('resume: the server sets this; give a duration, or run "sctool resume"');
      }
      return { warnings: [] };
    },

    async run(context) {
      const { clusterId, properties } = context;
      const { duration, start_tasks, no_continue, allow_task_type, suspend_policy } = properties;
      if (properties.resume) {
        return suspender.resume(clusterId, { startTasks: start_tasks, noContinue: no_continue });
      }
      const resumeProperties = {
        resume: true,
        duration: formatDuration(duration),
        start_tasks,
        allow_task_type: allow_task_type ?? '',
        suspend_policy: suspend_policy ?? '',
        no_continue,
      };
      const warnings = await suspender.suspend(clusterId, {
        allowedType: allow_task_type,
        failIfRunning: suspend_policy === 'fail_if_running_tasks',
        noContinue: no_continue,
        resume: duration > 0 ? { afterMs: duration, properties: resumeProperties } : undefined,
      });
      for (const warning of warnings) context.notice(warning);
    },
  };
}
