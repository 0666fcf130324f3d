import { invalid } from '../../common/errors.ts';
import { SUSPEND_POLICIES, TASK_TYPES } from '../../openapi/manager-api/wire-constants.ts';
import { choice, duration, text, toggle } from '../flags/flag-types.ts';
import type { FlagValues } from '../flags/flag.ts';
import { defineCommand } from '../parse/command.ts';
import { scheduleFlags } from '../tasks/schedule-flags.ts';
import { createTask, creationFlags, updateCommand } from '../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../tasks/task-type.ts';
import { printWarnings } from '../terminal.ts';

const properties = {
  duration: duration('resume by itself after this long'),
  'on-resume-start-tasks': toggle('on that resume, restart the tasks that were stopped'),
  'allow-task-type': text('type', 'a type of task that goes on running', {
    completions: TASK_TYPES.filter((type) => type !== 'suspend' && type !== 'healthcheck'),
  }),
  'suspend-policy': choice(
    SUSPEND_POLICIES,
    'what to do about running tasks (default: stop them)',
    {
      placeholder: 'policy',
    },
  ),
  'no-continue': toggle("discard the tasks' progress and their snapshots on the nodes"),
};

const spec: TaskTypeSpec = {
  type: 'suspend',
  properties,
  adjust(task) {
    const { on_resume_start_tasks: start_tasks = task.properties.start_tasks, ...others } =
      task.properties;
    return { ...task, properties: { ...others, start_tasks } };
  },
};

export const suspend = defineCommand({
  name: 'suspend',
  summary: "Stop all of a cluster's tasks and keep them from starting",
  description: [
    'It acts at once, and lasts until "sctool resume". With --duration, --cron, --interval or --start-date it creates a task that does the suspending. Health checks go on.',
    `The policies are ${SUSPEND_POLICIES.join(' and ')}.`,
  ],
  examples: [
    'suspend -c prod',
    'suspend -c prod --allow-task-type backup',
    "suspend -c prod --name freeze --cron '0 8 * * FRI' --duration 4h --on-resume-start-tasks",
  ],
  flags: creationFlags(spec),
  subcommands: [updateCommand(spec, ['suspend update -c prod suspend/freeze --duration 1d12h'])],
  async run({ api, flags }) {
    const cluster = api.cluster(flags.cluster);
    const chosen = flags as FlagValues<typeof properties>;
    if (chosen['on-resume-start-tasks'] && !chosen.duration) {
      throw invalid(
        '--on-resume-start-tasks needs --duration; or use "sctool resume --start-tasks"',
      );
    }
    if (['duration', 'cron', 'interval', 'start-date'].some((name) => name in flags)) {
      return createTask(spec, cluster, flags);
    }
    const unused = Object.keys(scheduleFlags).filter((name) => name in flags);
    printWarnings(unused.map((name) => `--${name} has no effect, since no task is created`));
    await cluster.setSuspended(true, {
      allow_task_type: chosen['allow-task-type'],
      suspend_policy: chosen['suspend-policy'] ?? 'stop_running_tasks',
      no_continue: chosen['no-continue'] ?? false,
    });
  },
});
