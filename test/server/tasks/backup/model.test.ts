import fc from 'fast-check';
import { expect, test } from 'vitest';
import { History, steps } from './support/history.ts';

const seed = Number(process.env.MODEL_SEED ?? 20260307);
const numRuns = Number(process.env.MODEL_RUNS ?? 200);

test(
  'through random histories, every listed backup restores its own bytes',
  { timeout: numRuns * 5000 },
  async () => {
    const seen: Record<string, number> = {};
    await fc.assert(
      fc.asyncProperty(steps, async (history) => {
        const played = new History(seen);
        await played.play(history).finally(() => played.world.remove());
      }),
      { seed, numRuns, endOnFailure: true },
    );

    for (const name of ['failed', 'resumed', 'mended', 'versioned', 'expired', 'purge cut off']) {
      expect(seen[name], name).toBeGreaterThan(numRuns / 20);
    }
  },
);
