import { afterAll, beforeAll, expect, it } from 'vitest';
import { playHistory } from '../histories/history.ts';
import { LivedCluster } from '../histories/lived-cluster.ts';
import { planOf } from '../histories/plan.ts';

const SEEDS = [1, 2, 3];
const cluster = new LivedCluster({ release: '5.0', format: 'big' });

beforeAll(() => cluster.start());
afterAll(() => cluster.stop());

it('every backup of a cluster with a past restores', async () => {
  const outcomes = await Promise.all(
    SEEDS.map((seed) => playHistory(cluster, planOf(seed, '5.0'))),
  );
  for (const { rows } of outcomes) expect(rows).toBeGreaterThan(0);
  expect(cluster.verified.ofBusyTable).toBeGreaterThan(0);
  expect(cluster.loads.get('adopted')).toBeGreaterThan(0);
  expect(cluster.loads.get('streamed, since the strategy is stream')).toBeGreaterThan(0);
  expect(outcomes.some(({ streamedWhole }) => streamedWhole > 0)).toBe(true);
});
