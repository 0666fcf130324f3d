import { z } from 'zod';
import { invalid, withContext } from '../../../common/errors.ts';
import { parseCron } from '../../../common/time/cron.ts';
import { DAY, formatDuration, HOUR, parseDuration, SECOND } from '../../../common/time/duration.ts';
import { canonicalTimeZone } from '../../../common/time/time-zone.ts';
import { formatWindow, parseWindow } from '../../../common/time/window.ts';
import type { ScheduleReply, ScheduleRequest } from '../../../openapi/manager-api/task.ts';
import { readTime, writeTime } from '../../../openapi/manager-api/wire-times.ts';
import type { Schedule } from '../../scheduler/schedule.ts';

const LONGEST_DURATION_MS = 100 * 366 * DAY;

const cronJson = z.object({
  spec: z.string().default(''),
  start_date: z.iso.datetime({ offset: true }).optional(),
});

export function readSchedule(wire: ScheduleRequest): Schedule {
  const cron = inField('cron', () => readCron(wire.cron));
  inField('timezone', () => canonicalTimeZone(wire.timezone));
  return {
    cron: cron.spec,
    window: inField('window', () => formatWindow(parseWindow(wire.window))),
    timeZone: wire.timezone,
    startDate: readTime(wire.start_date) ?? readTime(cron.start_date),
    intervalMs: inField('interval', () => readDuration(wire.interval)),
    numRetries: wire.num_retries,
    retryWaitMs: inField('retry_wait', () => readDuration(wire.retry_wait)),
  };
}

/** Refuses options that contradict each other. Returns a warning where one overrides another. */
export function checkOverlaps({ cron, timeZone, intervalMs }: Schedule): string[] {
  if (cron === '') return [];
  const inCron = parseCron(cron).timeZone;
  if (inCron && timeZone && canonicalTimeZone(inCron) !== canonicalTimeZone(timeZone)) {
    throw invalid(
      `schedule.timezone: the cron is in ${inCron} but the task is in ${timeZone}; remove the prefix of the cron and pass --timezone ${inCron}`,
    );
  }
  return intervalMs > 0 ? ['the task has both a cron and an interval: only the cron counts'] : [];
}

export function writeSchedule(schedule: Schedule, createdAt?: number): ScheduleReply {
  const { cron, startDate, intervalMs, retryWaitMs } = schedule;
  const cronStart = cron === '' || startDate === createdAt ? undefined : startDate;
  return {
    cron: JSON.stringify({ spec: cron, start_date: writeTime(cronStart) }),
    window: schedule.window.length > 0 ? schedule.window : null,
    timezone: schedule.timeZone,
    start_date: writeTime(startDate),
    interval: intervalMs > 0 ? formatDuration(intervalMs) : '',
    num_retries: schedule.numRetries,
    retry_wait: retryWaitMs > 0 ? formatWithoutDays(retryWaitMs) : '',
  };
}

/** The Operator cannot read the unit `d` in a retry wait. */
function formatWithoutDays(ms: number): string {
  if (ms < DAY) return formatDuration(ms);
  return `${Math.floor(ms / HOUR)}h${ms % HOUR > 0 ? formatDuration(ms % HOUR) : ''}`;
}

/** An update sends back the JSON text that it read. */
function readCron(text: string): z.output<typeof cronJson> {
  let cron = { spec: text.trim() };
  try {
    if (cron.spec.startsWith('{')) cron = cronJson.parse(JSON.parse(text));
  } catch (error) {
    throw invalid('expected an expression, or JSON text with "spec" and "start_date"', error);
  }
  if (cron.spec !== '') parseCron(cron.spec);
  return cron;
}

function readDuration(text: string): number {
  const ms = text === '' ? 0 : parseDuration(text);
  if (ms !== 0 && (ms < SECOND || ms > LONGEST_DURATION_MS)) {
    throw invalid(`must be 0, or from 1s to 100 years, not ${text}`);
  }
  return Math.floor(ms / SECOND) * SECOND;
}

function inField<Value>(name: string, read: () => Value): Value {
  return withContext(`malformed request: schedule.${name}`, read);
}
