import { expect } from 'vitest';
import type { Outcome } from '../../sandbox/launcher/programs.ts';

/** Checks what the demo prints for three nodes and two tables. */
export function expectWholeStory({ code, stdout, stderr }: Outcome) {
  expect(code, stdout + stderr).toBe(0);
  expect(stdout.match(/(?<=^\$ sctool )\w+(?: list| drill|(?: --restore-\w+)+)?/gm)).toEqual([
    'status',
    'backup',
    'start',
    'backup list',
    'restore --restore-schema',
    'restore --restore-tables',
    'repair',
    'start',
    'restore --restore-schema --restore-tables',
    'restore drill',
    'restore --restore-tables',
  ]);
  expect(stdout).toMatch(/restored from \w+, ([1-9]\d*) of \1 sampled rows found/);
  expect(stdout).toMatch(/drilled, ([1-9]\d*) of \1 sampled rows found/);
  expect(Number(/Reused from the first backup: .*\((\d+)%\)/.exec(stdout)?.[1])).toBeGreaterThan(
    50,
  );
  expect(stdout.match(/roles, permissions/g), 'once for each schema').toHaveLength(2);

  const [restored, diverged, repaired, restoredAgain, undone] = stdout
    .split('Rows on each replica')
    .slice(1)
    .map((part) => part.match(/all \d+ match|DIFFERENT/g));
  const same = expect.stringMatching(/^all [1-9]/);
  expect(restored).toEqual(Array(6).fill(same));
  expect(diverged).toEqual([same, same, 'DIFFERENT', same, same, 'DIFFERENT']);
  expect(repaired).toEqual(Array(6).fill(same));
  expect(restoredAgain).toEqual(Array(6).fill(same));
  expect(stdout).toMatch(/Deleted 20 rows[^]*to undo this restore/);
  expect(undone).toEqual(Array(6).fill(same));
}
