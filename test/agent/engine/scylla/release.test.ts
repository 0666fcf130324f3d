import { expect, test } from 'vitest';
import { parseRelease } from '../../../../agent/engine/scylla/release.ts';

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
