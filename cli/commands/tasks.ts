import { timeOf } from '../../common/time/wire-time.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { STATUSES, TASK_TYPES } from '../../openapi/manager-api/wire-constants.ts';
import { jsonFlag, optionalClusterFlag } from '../flags/common-flags.ts';
import { choice, text, toggle } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';
import { renderTaskList } from '../render/task-list.ts';
import { print, printJson } from '../terminal.ts';
import { forEachCluster } from './each-cluster.ts';

const SORT_KEYS = {
  'next-activation': (task: TaskListItem) => timeOf(task.next_activation) ?? 0,
  status: (task: TaskListItem) => STATUSES.findIndex((status) => status === task.status),
};

export const tasks = defineCommand({
  name: 'tasks',
  summary: 'List tasks with their schedules and latest results',
  description: [
    'A disabled task has a * before its name. ERROR (1/3) means that a retry is pending, and that one of three has been used.',
  ],
  examples: ['tasks -c prod', 'tasks --status ERROR', 'tasks -c prod -t backup --show-properties'],
  flags: {
    ...optionalClusterFlag,
    all: toggle('include disabled tasks', { short: 'a' }),
    status: text('status', `only those whose status is ${STATUSES.join(', ')}`, {
      short: 's',
      completions: STATUSES,
    }),
    type: text('type', `only those whose type is ${TASK_TYPES.join(', ')}`, {
      short: 't',
      completions: TASK_TYPES,
    }),
    sort: choice(['next-activation', 'status'], 'the order (default: by type)'),
    'show-ids': toggle('show IDs instead of names'),
    'show-properties': toggle("add a column with each task's settings"),
    ...jsonFlag,
  },
  async run({ api, flags }) {
    const query = {
      all: flags.all ?? false,
      type: flags.type,
      status: flags.status?.toUpperCase(),
    };
    const sortKey = flags.sort ? SORT_KEYS[flags.sort] : () => 0;
    const show = { ids: flags['show-ids'], properties: flags['show-properties'] };
    const lists: TaskListItem[][] = [];
    await forEachCluster(api, flags, async (cluster) => {
      const list = (await cluster.tasks(query)).sort((a, b) => sortKey(a) - sortKey(b));
      if (flags.json) lists.push(list);
      else print(await renderTaskList(list, show));
    });
    if (flags.json) printJson(lists.flat());
  },
});
