import { expect, it } from 'vitest';
import { DAY } from '../../../../common/time/duration.ts';
import { incrementalModeOf } from '../../../../server/tasks/repair/incremental-mode.ts';

it.each([
  [{}, 29, true, 'incremental'],
  [{}, 31, true, 'full'],
  [{}, undefined, true, 'full'],
  [{ purpose: 'restore' }, 1, true, 'full'],
  [{ incremental_mode: 'incremental' }, 31, true, 'incremental'],
  [{}, 31, false, undefined],
])(
  '%j, with all data read %s days ago (incremental by default: %s), asks for %s',
  (scope, daysAgo, isDefault, mode) => {
    const startedAt = 100 * DAY;
    const topology = { capabilities: { incrementalRepair: true }, limitation: () => isDefault };
    const records = new Map([['shop.orders', { readAllAt: daysAgo && startedAt - daysAgo * DAY }]]);
    const run: any = { setup: { scope }, view: { topology }, checkpoint: { startedAt }, records };
    expect(incrementalModeOf(run, { name: 'shop.orders' })).toBe(mode);
  },
);
