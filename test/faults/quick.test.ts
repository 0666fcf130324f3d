import { afterAll, beforeAll, describe, expect, onTestFailed, test } from 'vitest';
import { describePlan, planOf, type Plan } from './plan.ts';
import { playHistory } from './play.ts';
import { truncatingPlanOf } from './truncating-history.ts';
import { World } from './world.ts';

// Every operation, with as many kinds of fault as few histories allow. `npm run soak` plays the rest.
const SEEDS = [100, 116, 145, 110, 139, 26];

// The server dies at the second table's TRUNCATE and goes on; or it is stopped at the first, and undone.
const TRUNCATING = (
  [
    ['kill the server', 2, false],
    ['stop the task', 1, true],
  ] as const
).map(([name, at, rollsBack]): Plan => ({
  ...truncatingPlanOf(at),
  faults: [{ name, step: 'node', matching: 'TRUNCATE', at, severity: 0 }],
  rollsBack,
}));

const world = new World();
beforeAll(() => world.start());
afterAll(() => world.stop());

function testHistories(plans: Plan[]) {
  test.each(plans.map((plan) => [describePlan(plan), plan] as const))(
    'the invariants hold in %s',
    async (_, plan) => {
      onTestFailed(() => console.error(world.deployment.logs()));
      expect((await playHistory(world, plan)).struck).not.toEqual([]);
    },
    600_000,
  );
}

testHistories([...SEEDS.map(planOf), ...TRUNCATING]);

describe('encrypted', () => {
  beforeAll(() => world.encrypt());
  testHistories(SEEDS.slice(0, 3).map(planOf));
});
