import { expect, test } from 'vitest';
import { BEHAVIOURS } from '../../../../agent/engine/scylla/release-table.ts';
import { parseRelease } from '../../../../agent/engine/scylla/release.ts';
import { LIMITATIONS } from '../../../../openapi/node-api/limitations.ts';
import { Release, releaseNames } from '../../../../sandbox/scylla/release.ts';

test.each([
  ['2024.1.12-0.20241023.6140bb5b2d0a', 'tablets', false],
  ['2024.2.0', 'tablets', true],
  ['2024.2.9', 'readBarrier', false],
  ['6.2.3-0.20250119.bff9ddde1283', 'tabletRepair', false],
  ['2025.1.0~rc1', 'tabletRepair', true],
  ['2025.4.2', 'tabletRepairOutcome', false],
  ['2026.1.0-dev', 'tabletRepairOutcome', true],
  ['2026.1.6', 'mtFormat', false],
  ['2026.1.7', 'mtFormat', true],
  ['9999.enterprise_dev', 'mtFormat', true],
] as const)('release %s has %s: %s', (text, behaviour, expected) => {
  expect(parseRelease(text).has(behaviour)).toBe(expected);
});

test('the simulator has a profile on each side of every boundary in the table', () => {
  const profiles = releaseNames.map((name) => /^[\d.]+/.exec(new Release(name).version)![0]);
  for (const { releases } of Object.values(BEHAVIOURS)) {
    for (const span of releases) {
      for (const [at, edge] of span.split('..').entries()) {
        const [major, minor, patch] = edge.split('.').map(Number);
        if (patch === undefined) continue;
        const other = `${major}.${minor}.${patch + (at === 0 ? -1 : 1)}`;
        expect(profiles, span).toEqual(expect.arrayContaining([edge, other]));
      }
    }
  }
});

test('the server knows every limitation of the table', () => {
  const names = Object.entries(BEHAVIOURS).flatMap(([name, row]) => (row.limitation ? name : []));
  expect(LIMITATIONS).toEqual(expect.arrayContaining(names));
});

test.each([
  ['6.2.3', '(fixed in 2025.1.11)'],
  ['2024.2.5', '(fixed in 2025.1.11)'],
  ['2025.2.0', '(fixed in 2025.2.5)'],
])('a limitation of %s names the release that ends it', (version, ending) => {
  expect(parseRelease(version).limitations.manySSTablesIntoTablets).toContain(ending);
});
