import { oneLine, truncate } from '../../common/text/printable.ts';
import { referenceTo } from '../../common/text/task-reference.ts';
import { cronSpecOf, explainCron } from '../../common/time/cron-text.ts';
import { formatSpan } from '../../common/time/wire-time.ts';
import type { RunReply } from '../../openapi/manager-api/run.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { formatProperties, sortedEntries } from '../format/key-values.ts';
import { field, type Lines, lines } from '../format/lines.ts';
import { left, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';
import { widthOf } from '../terminal.ts';
import { nextRunLines } from './schedule.ts';

// What the columns before the status take, with their borders.
const OTHER_COLUMNS_WIDTH = 80;
const NARROWEST_STATUS = 40;

export async function renderTaskInfo(task: TaskListItem): Promise<string> {
  const { interval, window, timezone, num_retries, retry_wait } = task.schedule;
  const labels = sortedEntries(task.labels).map(([key, value]) => `- ${key}: ${value}`);
  const properties = formatProperties(task.properties).map((property) => `- ${property}`);
  return lines(
    `Name:\t${referenceTo(task)}`,
    await cronLines(task),
    field('Interval:\t', interval),
    !!window?.length && `Window:\t[${window.join(' ')}] `,
    field('Tz:\t', timezone),
    num_retries > 0 && `Retry:\t${num_retries} ${retry_wait && `(initial backoff ${retry_wait})`}`,
    field('Waiting for:\t', task.waiting_for),
    nextRunLines(task.next_activations),
    labels.length > 0 && ['Labels:', labels],
    properties.length > 0 && ['', 'Properties:', properties, ''],
  );
}

async function cronLines({ schedule, ...task }: TaskListItem): Promise<Lines> {
  const spec = cronSpecOf(schedule.cron);
  if (spec === '') return false;
  if (task.next_activations) return `Cron:\t${await explainCron(spec)}`;
  // A server that names only one activation gets the line that has always carried it.
  const next = formatTime(task.next_activation);
  return `Cron:   ${schedule.cron} (${next ? `next activation date: ${next}` : 'no activations scheduled'})`;
}

export function renderHistory(runs: readonly RunReply[], withCause: boolean): string {
  if (runs.length === 0) return 'No runs yet.\n';
  const room = Math.max(widthOf(process.stdout) - OTHER_COLUMNS_WIDTH, NARROWEST_STATUS);
  return lines(
    table(runs, [
      left('ID', (run) => run.id),
      left('Start time', (run) => formatTime(run.start_time)),
      left('Duration', (run) => formatSpan(run.start_time, run.end_time)),
      left('Status', ({ status, cause }) =>
        withCause && cause ? truncate(oneLine(`${status} ${cause}`), room) : status,
      ),
    ]),
  );
}
