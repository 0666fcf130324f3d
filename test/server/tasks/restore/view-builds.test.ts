import { expect, it } from 'vitest';
import { MINUTE } from '../../../../common/time/duration.ts';
import type { ViewBuildState } from '../../../../openapi/node-api/node.ts';
import type { TrackedView } from '../../../../server/tasks/restore/ledger.ts';
import { awaitBuilds } from '../../../../server/tasks/restore/stages/view-builds.ts';

it('waits for a view whose turn comes late, and gives up on one that stays unknown', async () => {
  let now = 0;
  const clock = { now: () => now, sleep: async (ms: number) => void (now += ms) };
  const startsAt: Record<string, number> = { first: 0, second: 20 * MINUTE, never: Infinity };
  const views = Object.keys(startsAt).map((name): TrackedView => ({
    type: 'view',
    keyspace: 'k',
    name,
    baseTable: name,
    create: '',
    status: 'UNKNOWN',
  }));
  async function states({ name }: TrackedView): Promise<ViewBuildState[]> {
    const age = now - startsAt[name]!;
    return [age < 0 ? 'UNKNOWN' : age < 20 * MINUTE ? 'STARTED' : 'SUCCESS'];
  }

  const silent = await awaitBuilds(views, states, clock, new AbortController().signal);
  expect(views.map(({ status }) => status)).toEqual(['SUCCESS', 'SUCCESS', 'UNKNOWN']);
  expect(silent).toEqual([views[2]]);
  expect(Math.round(now / MINUTE)).toBe(45);
});
