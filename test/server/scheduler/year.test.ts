import fc from 'fast-check';
import { expect, it } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../common/time/duration.ts';
import { eventually } from '../../support/test-server.ts';
import { scriptedServer } from '../scripted-server.ts';

const START = Date.parse('2026-01-01T00:00:30Z');
const END = START + 365 * DAY;

// The clock changes of 2026 and the offsets in minutes around them, as the tz database gives them.
const ZONES = [
  { zone: 'Europe/Warsaw', changes: ['03-29T01:00', '10-25T01:00'], offsets: [60, 120, 60] },
  {
    zone: 'America/New_York',
    changes: ['03-08T07:00', '11-01T06:00'],
    offsets: [-300, -240, -300],
  },
  {
    zone: 'Australia/Lord_Howe',
    changes: ['04-04T15:00', '10-03T15:30'],
    offsets: [660, 630, 660],
  },
];

// In each zone, one of these times is skipped in spring and one is repeated in autumn.
const SCHEDULES = [
  { cron: '15 2 * * *', minute: 135, weekday: undefined },
  { cron: '45 1 * * SUN', minute: 105, weekday: 0 },
];

it.each(ZONES)(
  'fires each slot of a year in $zone exactly once, through restarts',
  async ({ zone, changes, offsets }) => {
    const changeTimes = changes.map((time) => Date.parse(`2026-${time}Z`));
    // A wall time keeps the old offset until both the old and the new clocks have reached the change.
    const instantOf = (wall: number) => {
      const passed = changeTimes.filter(
        (at, index) => wall >= at + Math.max(offsets[index]!, offsets[index + 1]!) * MINUTE,
      );
      return wall - offsets[passed.length]! * MINUTE;
    };
    const days = Array.from({ length: 368 }, (_, day) => Date.parse('2025-12-31') + day * DAY);
    const expected = SCHEDULES.map(({ minute, weekday }) =>
      days
        .filter((day) => weekday === undefined || new Date(day).getUTCDay() === weekday)
        .map((day) => instantOf(day + minute * MINUTE))
        .filter((time) => time > START && time <= END),
    );
    const random = (around: number, spread: number, numRuns: number) =>
      fc
        .sample(fc.noBias(fc.nat(2 * spread)), { seed: 7, numRuns })
        .map((offset) => around - spread + offset);
    const restarts = [
      ...random((START + END) / 2, (END - START) / 2, 12),
      ...changeTimes.flatMap((at) => random(at, 2 * HOUR, 8)),
    ];

    const yearly = {
      cql_ping_cron: '@yearly',
      rest_ping_cron: '@yearly',
      alternator_ping_cron: '@yearly',
    };
    const { server, clock, add, runsOf, crash } = await scriptedServer({
      start: new Date(START).toISOString(),
      config: { healthcheck: yearly },
    });
    const tasks = await Promise.all(
      SCHEDULES.map(({ cron }, index) =>
        add({
          type: ['backup', 'repair'][index],
          schedule: { cron, timezone: zone },
          properties: { instant: true },
        }),
      ),
    );

    for (const time of [...new Set([...expected.flat(), ...restarts])].sort((a, b) => a - b)) {
      const restart = restarts.indexOf(time);
      if (restart >= 0) await (restart % 2 === 0 ? crash() : server.stop());
      clock.set(time);
      if (restart >= 0) await server.start();
      const counts = expected.map((slots) => slots.filter((slot) => slot <= time).length);
      await eventually(async () => {
        const items = (await server.get('/cluster/prod/tasks')).filter(
          ({ type }: any) => type !== 'healthcheck',
        );
        expect(
          items.map(({ success_count, next_activation }: any) => [
            success_count,
            Date.parse(next_activation) > time,
          ]),
        ).toEqual(counts.map((count) => [count, true]));
      });
    }

    expect(expected.map((slots) => slots.length)).toEqual([365, 52]);
    expect(tasks.map((task) => runsOf(task).map(({ at }) => Date.parse(at)))).toEqual(expected);
  },
);
