import { afterAll, beforeAll, expect, onTestFailed, test } from 'vitest';
import { describePlan, planOf } from './plan.ts';
import { playHistory } from './play.ts';
import { World } from './world.ts';

// Every operation, with as many kinds of fault as few histories allow. `npm run soak` plays the rest.
const SEEDS = [100, 116, 145, 110, 139, 26];

const world = new World();
beforeAll(() => world.start());
afterAll(() => world.stop());

test.each(SEEDS.map(planOf).map((plan) => [describePlan(plan), plan] as const))(
  'the invariants hold in %s',
  async (_, plan) => {
    onTestFailed(() => console.error(world.deployment.logs()));
    expect((await playHistory(world, plan)).struck).not.toEqual([]);
  },
  600_000,
);
