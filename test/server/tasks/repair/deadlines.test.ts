import { expect, it } from 'vitest';
import { DAY } from '../../../../common/time/duration.ts';
import { deadlineOf } from '../../../../server/tasks/repair/deadlines.ts';

const NOW = Date.parse('2026-03-20T00:00:00Z');
const tenDays = { id: '', gcGraceSeconds: 864_000 };

it.each([
  [tenDays, 7, 'ok', 3],
  [tenDays, 8, 'near', 2],
  [tenDays, 11, 'overdue', -1],
  [{ ...tenDays, tombstoneGc: { mode: 'timeout' } }, 11, 'overdue', -1],
  [tenDays, undefined, 'never_repaired', null],
  [{ ...tenDays, tombstoneGc: { mode: 'repair' } }, 11, 'no_deadline', null],
  [{ ...tenDays, tombstoneGc: { mode: 'disabled' } }, 11, 'no_deadline', null],
  [{ ...tenDays, gcGraceSeconds: 0 }, 11, 'no_deadline', null],
  [undefined, 11, 'unknown', null],
])('a table with %j, repaired %s days ago, is %s', (settings, daysAgo, state, daysLeft) => {
  const lastStart = daysAgo && NOW - daysAgo * DAY;
  expect(deadlineOf({ keyspace: 'shop', table: 'orders' }, settings, lastStart, NOW)).toMatchObject(
    {
      state,
      seconds_left: daysLeft && daysLeft * 86_400,
    },
  );
});
