import { cronSpecOf, explainCron } from '../../common/time/cron-text.ts';
import { parseCron } from '../../common/time/cron.ts';
import { offsetAt } from '../../common/time/time-zone.ts';
import { timeOf } from '../../common/time/wire-time.ts';
import type { ScheduleReply } from '../../openapi/manager-api/task.ts';
import { type TaskDraft } from '../api/task-draft.ts';
import { field, type Lines, lines, section } from '../format/lines.ts';
import { formatTime } from '../format/time.ts';

/** The head of a dry run: when the task would run. Empty if it would run once, now. */
export async function renderPlannedSchedule(
  schedule: TaskDraft['schedule'],
  nextRuns: readonly string[] | undefined,
): Promise<string> {
  const spec = cronSpecOf(schedule.cron);
  const text = lines(
    spec !== '' && [`Cron:\t${await explainCron(spec)}`, field('Tz:\t', schedule.timezone)],
    nextRunLines(nextRuns),
  );
  return text && `${text}\n`;
}

export function nextRunLines(times: readonly string[] | undefined): Lines {
  return section('Next runs:', times?.map(formatTime));
}

/** The `Schedule` column of the task list. */
export async function summariseSchedule({
  cron,
  interval,
  start_date,
  timezone,
}: ScheduleReply): Promise<string> {
  const spec = cronSpecOf(cron);
  if (spec === '') return interval;
  const start = timeOf(start_date);
  if (start === undefined || start <= Date.now()) return spec;
  const { nextCronTime } = await import('../../common/time/cron-times.ts');
  try {
    const first = nextCronTime(parseCron(spec), start, timezone);
    const wallTime = new Date(first + offsetAt(first, timezone)).toISOString();
    return `${spec} with first activation after ${wallTime.slice(0, 19).replace('T', ' ')}`;
  } catch {
    // ScyllaDB Manager stores crons that never fire, such as one for 31 February.
    return spec;
  }
}
