import { cronSpecOf } from '../../common/time/cron-text.ts';
import { parseCron } from '../../common/time/cron.ts';
import { parseDuration } from '../../common/time/duration.ts';
import { type TaskDraft } from '../api/task-draft.ts';
import { parseDate } from '../flags/dates.ts';
import { duration, integer, list, text, toggle } from '../flags/flag-types.ts';
import type { Flag, FlagValues } from '../flags/flag.ts';
import { changeLabels, labelFlag } from '../flags/labels.ts';
import { BOOLEAN } from '../flags/values.ts';

const NOW = 'now';

const cron: Flag<string> = {
  help: "when to repeat: 5 fields, 6 with seconds first, '@daily' and the like, or '@every 6h'",
  placeholder: 'expression',
  parse(expression) {
    try {
      parseCron(expression);
      return expression;
    } catch (error) {
      // The flag's own error quotes the expression, so only the reason is wanted.
      throw (error as Error).cause;
    }
  },
};

const startDate: Flag<string> = {
  help: 'no run before this time: RFC 3339, now, or now+3d2h',
  short: 's',
  placeholder: 'date',
  parse(date, _earlier, zone) {
    const isNow = date.startsWith(NOW) && parseDuration(date.slice(NOW.length) || '0') === 0;
    return isNow ? NOW : parseDate(date, Date.now(), zone);
  },
};

/** The flags that every type of task has. */
export const scheduleFlags = {
  name: text('name', 'a name for the task, unique among those of its type'),
  enabled: toggle('--enabled=false keeps the task from running (default: true)', {
    short: 'e',
    takesNext: BOOLEAN,
  }),
  label: labelFlag,
  cron,
  window: list(
    "start and end times between which it may run, such as '23:00,06:00,Sat-0:00,Mon-0:00'",
  ),
  timezone: text('zone', "IANA time zone of --cron, --window and dates (default: this machine's)"),
  'start-date': startDate,
  interval: duration('time between runs', { short: 'i', replacedBy: 'cron' }),
  'num-retries': integer('how often to retry a failed run (default: 3)', { short: 'r' }),
  'retry-wait': duration(
    'wait before the first retry; it doubles for each next one (default: 10m)',
  ),
};

export type ScheduleValues = FlagValues<typeof scheduleFlags>;

/** The task with the typed flags applied; what was not typed stays as it was. */
export function withSchedule(task: TaskDraft, flags: ScheduleValues): TaskDraft {
  const { schedule } = task;
  // A zone inside the cron stands in for --timezone, whose default would contradict it.
  const cronZone = flags.cron && parseCron(flags.cron).timeZone;
  const start = flags['start-date'] ?? schedule.start_date;
  const changed = {
    cron: flags.cron ?? schedule.cron,
    window: flags.window ?? schedule.window,
    timezone: flags.timezone ?? cronZone ?? schedule.timezone,
    start_date: start === NOW ? undefined : start,
    interval: flags.interval ?? schedule.interval,
    num_retries: flags['num-retries'] ?? schedule.num_retries,
    retry_wait: flags['retry-wait'] ?? schedule.retry_wait,
  };
  // The server keeps a second copy of the start date inside the cron, which must not outlive it.
  if (start === NOW && changed.cron) changed.cron = cronSpecOf(changed.cron);
  return {
    ...task,
    name: flags.name ?? task.name,
    enabled: flags.enabled ?? task.enabled,
    labels: changeLabels(task.labels, flags.label),
    schedule: changed,
  };
}
