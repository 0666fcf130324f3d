import fc from 'fast-check';
import { expect, test } from 'vitest';
import { snapshotTagAt } from '../../../common/backup-format/snapshot-tag.ts';
import { DAY, HOUR, MINUTE } from '../../../common/time/duration.ts';
import {
  policiesOf,
  reasonsByPolicy,
  staleBackups,
  type Retained,
} from '../../../server/catalogue/retention.ts';
import { EMPTY_SCHEDULE } from '../../../server/scheduler/schedule.ts';

function backupAt(
  when: number | string,
  record: object = {},
  more: Partial<Retained> = {},
): Retained {
  const time = new Date(when).getTime();
  return {
    taskId: 'task',
    tag: snapshotTagAt(time),
    takenAt: time,
    placeInTime: time,
    state: 'complete',
    storages: ['s3:backups'],
    tables: [],
    record: { down_nodes: [], ...record } as any,
    ...more,
  };
}

function policy(properties: object, { timeZone = '', deleted = false } = {}) {
  const schedule = { ...EMPTY_SCHEDULE, timeZone };
  return policiesOf([
    { id: 'task', deleted, properties: { retention: 0, ...properties }, schedule },
  ]);
}

function survivors(backups: Retained[], policies: ReturnType<typeof policy>, now: number | string) {
  const circumstances = {
    now: new Date(now).getTime(),
    exists: () => true,
    spared: new Set<string>(),
  };
  const stale = staleBackups(backups, policies, circumstances);
  return backups.filter((backup) => !stale.includes(backup));
}

test('the hour that a clock change repeats is two periods, and its day is one', () => {
  const backups = ['01:50', '01:10', '00:50', '00:10'].map((time) =>
    backupAt(`2026-10-25T${time}Z`),
  );
  const policies = policy({ keep_hourly: 9, keep_daily: 9 }, { timeZone: 'Europe/Warsaw' });
  expect([...reasonsByPolicy(backups, policies, undefined).values()]).toEqual([
    ['keep-hourly', 'keep-daily'],
    [],
    ['keep-hourly'],
    [],
  ]);
});

test('a period keeps a sound backup before a doubtful one, and a damaged one only for want of any', () => {
  const backups = [
    backupAt('2026-03-07T14:00Z'),
    backupAt('2026-03-07T13:50Z', {}, { state: 'damaged' }),
    backupAt('2026-03-07T13:40Z', { without_quorum: ['shop'] }),
    backupAt('2026-03-07T13:30Z', { restoring: [{ keyspace: 'shop', table: 'orders' }] }),
    backupAt('2026-03-07T13:20Z'),
    backupAt('2026-03-07T12:00Z', {}, { state: 'damaged' }),
    backupAt('2026-03-07T11:00Z', { without_quorum: ['shop'] }),
    backupAt('2026-03-07T10:00Z'),
  ];
  const kept = survivors(backups, policy({ keep_hourly: 3 }), '2026-03-07T14:01Z');
  expect(kept.map((backup) => backups.indexOf(backup))).toEqual([0, 4, 5, 6]);
});

test("a deleted task's tier becomes an age, of at least 30 days", () => {
  const backups = ['03-07T14', '03-07T13', '03-07T12', '02-10T00'].map((time) =>
    backupAt(`2026-${time}:00Z`),
  );
  const policies = policy({ keep_hourly: 2, keep_monthly: 3 }, { deleted: true });
  const keptOn = (day: string) =>
    survivors(backups, policies, day).map((one) => backups.indexOf(one));
  expect(['2026-04-01', '2026-05-01', '2027-01-01'].map(keptOn)).toEqual([[0, 1, 3], [0, 3], [0]]);
});

test('a safety backup neither expires nor stands in for the newest', () => {
  const backups = [
    backupAt('2026-03-07T14:00Z', { safety: true }, { taskId: 'restore' }),
    backupAt('2026-03-07T13:00Z'),
    backupAt('2026-03-07T12:00Z', { safety: true }, { taskId: 'restore' }),
  ];
  expect(survivors(backups, policy({ retention: 1 }, { deleted: true }), '2030-01-01')).toEqual(
    backups,
  );
});

/** The periods of a time, by the calendar's own words and with none of the planner's arithmetic. */
function calendarOf(timeZone: string) {
  const format = new Intl.DateTimeFormat('sv-SE', {
    timeZone,
    dateStyle: 'short',
    timeStyle: 'long',
  });
  return (time: number) => {
    const [date, clock, zone] = format.format(time).split(' ');
    const monday = new Date(date!);
    while (monday.getUTCDay() !== 1) monday.setUTCDate(monday.getUTCDate() - 1);
    return {
      keep_hourly: `${date} ${clock!.slice(0, 2)} ${zone}`,
      keep_daily: date!,
      keep_weekly: monday.toISOString(),
      keep_monthly: date!.slice(0, 7),
    };
  };
}

test('purging after each backup leaves what a plain model picks from the whole history', () => {
  const changes = fc.constantFrom(
    ['Europe/Warsaw', '2026-10-25T01:00Z'],
    ['Europe/Warsaw', '2026-03-29T01:00Z'],
    // Its clocks change at midnight, and the next one's by half an hour.
    ['America/Havana', '2026-11-01T05:00Z'],
    ['Australia/Lord_Howe', '2026-04-04T15:00Z'],
    ['Asia/Kathmandu', '2026-12-31T18:15Z'],
    ['UTC', '2027-01-04T00:00Z'],
  );
  const pause = fc.oneof(
    { weight: 12, arbitrary: fc.integer({ min: 1, max: 40 }).map((n) => n * MINUTE) },
    { weight: 2, arbitrary: fc.integer({ min: 1, max: 30 }).map((n) => n * HOUR) },
    { weight: 1, arbitrary: fc.integer({ min: 1, max: 45 }).map((n) => n * DAY) },
  );
  const steps = fc.array(fc.record({ pause, isSound: fc.nat(4).map(Boolean) }), {
    minLength: 10,
    maxLength: 40,
  });
  const flags = fc.record({
    retention: fc.nat(4),
    retention_days: fc.nat(2),
    keep_hourly: fc.nat(8),
    keep_daily: fc.nat(4),
    keep_weekly: fc.nat(3),
    keep_monthly: fc.integer({ min: 1, max: 3 }),
  });
  fc.assert(
    fc.property(changes, fc.nat(180), steps, flags, ([timeZone, change], lead, history, given) => {
      const policies = policy(given, { timeZone });
      const periodsOf = calendarOf(timeZone);
      const all: { backup: Retained; isSound: boolean; periods: ReturnType<typeof periodsOf> }[] =
        [];
      let stored: Retained[] = [];
      let now = Date.parse(change) - lead * MINUTE;
      for (const step of history) {
        const backup = backupAt(now, step.isSound ? {} : { restoring: [] });
        all.unshift({ backup, isSound: step.isSound, periods: periodsOf(now) });
        stored = survivors([backup, ...stored], policies, now);

        const wanted = new Set([backup]);
        const { retention: count, retention_days: days } = given;
        for (const { backup: one } of count || days ? all.slice(0, count || undefined) : [])
          if (!days || now - one.takenAt <= days * DAY) wanted.add(one);
        for (const tier of ['keep_hourly', 'keep_daily', 'keep_weekly', 'keep_monthly'] as const) {
          for (const period of [...new Set(all.map(({ periods }) => periods[tier]))].slice(
            0,
            given[tier],
          )) {
            const inside = all.filter(({ periods }) => periods[tier] === period);
            wanted.add((inside.find(({ isSound }) => isSound) ?? inside[0]!).backup);
          }
        }
        expect(stored.map(({ tag }) => tag).sort()).toEqual(
          [...wanted].map(({ tag }) => tag).sort(),
        );
        now += step.pause;
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});
