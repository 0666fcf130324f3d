import { resolveTask, taskArgument, typeOfReference } from '../api/resolve-task.ts';
import { clusterFlag, jsonFlag } from '../flags/common-flags.ts';
import { type Command, defineCommand } from '../parse/command.ts';
import { renderHistory } from '../render/task-info.ts';
import { scheduleFlags } from '../tasks/schedule-flags.ts';
import { updateTask } from '../tasks/task-commands.ts';
import { print, printJson } from '../terminal.ts';
import { DEFAULT_RUN_LIMIT, info, limitFlag } from './info.ts';
import { progress } from './progress.ts';
import { start } from './start.ts';
import { stop } from './stop.ts';
import { tasks } from './tasks.ts';

const history = defineCommand({
  name: 'history',
  summary: "List a task's runs",
  deprecated: `use sctool ${info.name} instead.`,
  argument: taskArgument,
  flags: { ...clusterFlag, ...limitFlag, ...jsonFlag },
  async run({ api, flags, argument }) {
    const cluster = api.cluster(flags.cluster);
    const key = await resolveTask(cluster, argument);
    const runs = await cluster.history(key, flags.limit ?? DEFAULT_RUN_LIMIT);
    if (flags.json) printJson(runs);
    else print(renderHistory(runs, true));
  },
});

const update = defineCommand({
  name: 'update',
  summary: "Change a task's schedule",
  deprecated: 'use sctool backup|repair update instead.',
  argument: taskArgument,
  flags: { ...clusterFlag, ...scheduleFlags, ...jsonFlag },
  run({ api, flags, argument }) {
    const spec = { type: typeOfReference(argument), properties: {} };
    return updateTask(spec, api.cluster(flags.cluster), argument, flags);
  },
});

const remove = defineCommand({
  name: 'delete',
  summary: 'Delete a task',
  deprecated: 'use sctool stop --delete instead',
  argument: taskArgument,
  flags: clusterFlag,
  async run({ api, flags, argument }) {
    const cluster = api.cluster(flags.cluster);
    await cluster.deleteTask(await resolveTask(cluster, argument));
  },
});

/** The spellings of ScyllaDB Manager 2.x, which scripts still use. */
export const task: Command = {
  name: 'task',
  summary: 'Deprecated spellings of tasks, start, stop, info, progress and update',
  hidden: true,
  subcommands: [
    { ...tasks, name: 'list', deprecated: 'use `sctool tasks` instead.' },
    { ...start, deprecated: 'use sctool start instead.' },
    { ...stop, deprecated: 'use sctool stop instead.' },
    { ...progress, deprecated: 'use sctool backup|repair progress instead.' },
    history,
    update,
    remove,
  ],
};
