import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { KeyFile, newKey } from '../../../support/age.ts';
import { History, steps } from './support/history.ts';

const seed = Number(process.env.MODEL_SEED ?? 20260307);
const runs = Number(process.env.MODEL_RUNS ?? 200);

test.each([
  ['plain', runs],
  ['encrypted', Math.ceil(runs / 8)],
])(
  'through random histories, every listed %s backup restores its own bytes',
  { timeout: runs * 5000 },
  async (kind, numRuns) => {
    const keys = { file: new KeyFile(), all: [await newKey(), await newKey()] };
    onTestFinished(() => keys.file.remove());
    const seen: Record<string, number> = {};
    await fc.assert(
      fc.asyncProperty(steps, async (history) => {
        const played = new History(seen, kind === 'encrypted' ? keys : undefined);
        await played.play(history).finally(() => played.world.remove());
      }),
      { seed, numRuns, endOnFailure: true },
    );

    for (const name of ['failed', 'resumed', 'mended', 'versioned', 'expired', 'purge cut off']) {
      expect(seen[name], name).toBeGreaterThan(numRuns / 20);
    }
  },
);
