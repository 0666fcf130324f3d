import { referenceTo } from '../../common/text/task-reference.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { formatLabels, formatProperties } from '../format/key-values.ts';
import { lines } from '../format/lines.ts';
import { type Column, left, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';
import { summariseSchedule } from './schedule.ts';

export async function renderTaskList(
  tasks: readonly TaskListItem[],
  show: { ids?: boolean; properties?: boolean },
): Promise<string> {
  const schedules = new Map<TaskListItem, string>();
  for (const task of tasks) schedules.set(task, await summariseSchedule(task.schedule));
  const columns: Column<TaskListItem>[] = [
    left('Task', ({ type, id, name, enabled }) => {
      return `${enabled ? '' : '*'}${referenceTo({ type, id, name: show.ids ? '' : name })}`;
    }),
    left('Labels', (task) => formatLabels(task.labels)),
    left('Schedule', (task) => schedules.get(task) ?? ''),
    left('Window', (task) => task.schedule.window?.join(',') ?? ''),
    left('Timezone', (task) => task.schedule.timezone),
    left('Success', (task) => task.success_count),
    left('Error', (task) => task.error_count),
    left('Last Success', (task) => formatTime(task.last_success)),
    left('Last Error', (task) => formatTime(task.last_error)),
    left('Status', statusCell),
    left('Next', nextCell),
  ];
  if (show.properties) {
    columns.push(left('Properties', (task) => formatProperties(task.properties).join(', ')));
  }
  return lines(table(tasks, columns));
}

function statusCell({ status, retry, schedule }: TaskListItem): string {
  return status === 'ERROR' && retry > 0 ? `ERROR (${retry - 1}/${schedule.num_retries})` : status;
}

function nextCell(task: TaskListItem): string {
  if (task.suspended) return '[SUSPENDED]';
  return task.waiting_for ? `after ${task.waiting_for}` : formatTime(task.next_activation);
}
