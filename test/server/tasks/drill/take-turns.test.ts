import fc from 'fast-check';
import { expect, it } from 'vitest';
import { sumOf } from '../../../../common/sum.ts';
import { takeTurns, type Candidate } from '../../../../server/tasks/drill/plan/take-turns.ts';

it('keeps to the size and to one backup, and gives every table a turn within as many runs as there are tables', () => {
  const table = fc.record({ size: fc.nat(100), tag: fc.constantFrom('a', 'b') });
  fc.assert(
    fc.property(fc.array(table, { minLength: 1, maxLength: 30 }), (given) => {
      const tables: Candidate[] = given.map((one) => ({ ...one, drilledAt: undefined }));
      for (let run = 1; run <= 2 * tables.length; run++) {
        const chosen = takeTurns(tables, 100);
        expect(sumOf(chosen, ({ size }) => size)).toBeLessThanOrEqual(100);
        expect(new Set(chosen.map(({ tag }) => tag)).size).toBe(1);
        for (const one of chosen) one.drilledAt = run;
        for (const { drilledAt = 0 } of tables) expect(run - drilledAt).toBeLessThan(tables.length);
      }
    }),
    { seed: 1 },
  );
});
