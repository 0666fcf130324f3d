import { expect, it } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../../common/time/duration.ts';
import {
  overdueTime,
  recordedOverdueTime,
} from '../../../../server/monitoring/report/backup-schedule.ts';
import { EMPTY_SCHEDULE } from '../../../../server/scheduler/schedule.ts';
import { newTask } from '../../../../server/scheduler/task.ts';

// 2 March 2026 is a Monday.
const at = (time: string) => Date.parse(`2026-03-${time}Z`);

function taskWith(schedule: object, more: object = {}) {
  const definition = {
    type: 'backup',
    name: '',
    labels: null,
    enabled: true,
    properties: {},
  } as const;
  const full = { ...EMPTY_SCHEDULE, timeZone: 'UTC', ...schedule };
  return newTask(
    { clusterId: 'c', id: 't' },
    { ...definition, schedule: full, ...more },
    at('02T10:00'),
  );
}

it.each([
  ['daily: half a day late', { cron: '0 2 * * *' }, '03T02:00', '04T14:00'],
  ['before the first backup', { cron: '0 2 * * *' }, undefined, '03T14:00'],
  ['after one started by hand', { cron: '0 2 * * *' }, '03T20:00', '04T14:00'],
  ['hourly: an hour late', { cron: '0 * * * *' }, '03T02:00', '03T04:00'],
  ['every five minutes: a period late', { cron: '@every 5m' }, '03T02:00', '03T02:10'],
  ['every minute: two minutes late', { cron: '* * * * *' }, '03T02:00', '03T02:03'],
  ['weekly: a day late', { cron: '0 2 * * 2' }, '03T02:00', '11T02:00'],
  ['weekdays: not at the weekend', { cron: '0 2 * * 1-5' }, '06T02:00', '09T14:00'],
  ['@every', { cron: '@every 6h' }, '03T02:00', '03T11:00'],
  ['in a window', { cron: '0 2 * * *', window: ['22:00', '23:00'] }, '03T22:00', '05T10:00'],
  ['a later start date', { cron: '0 2 * * *', startDate: at('20T00:00') }, undefined, '20T14:00'],
  [
    "a tag that is rounded to before its slot's millisecond",
    { intervalMs: DAY, startDate: at('02T10:00:00.700') },
    '03T10:00',
    '04T22:00:00.700',
  ],
])('%s', (_name, schedule, last, expected) => {
  const time = overdueTime(taskWith(schedule), last === undefined ? last : at(last), undefined);
  expect(new Date(time!)).toEqual(new Date(at(expected)));
});

it('takes the configured grace in place of its own', () => {
  const task = taskWith({ cron: '0 2 * * *' });
  expect(overdueTime(task, at('03T02:00'), 20 * MINUTE)).toBe(at('04T02:20'));
});

it('expects nothing of a task that runs once, is disabled or only purges', () => {
  const daily = { cron: '0 2 * * *' };
  const tasks = [
    taskWith({}),
    taskWith(daily, { enabled: false }),
    taskWith(daily, { properties: { purge_only: true } }),
  ];
  for (const task of tasks) expect(recordedOverdueTime(task, HOUR)).toBeUndefined();
});
