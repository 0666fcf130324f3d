import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { levelIn } from '../../../agent/sstable/level.ts';
import { hasSharedData, sharedData } from '../../support/shared-data.ts';

test.skipIf(!hasSharedData)("the level is found in real nodes' statistics", () => {
  const root = sharedData('sstables');
  const paths = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((path) =>
    /\/m.-.*-Statistics\.db$/.test(path),
  );
  expect(paths.length).toBeGreaterThan(1);
  for (const path of paths) {
    const file = readFileSync(join(root, path));
    expect(levelIn(file), path).toBe(0);
    // The level follows the histogram of tombstones, which starts with its largest size, 100.
    const histogram = file.lastIndexOf(Buffer.from([0, 0, 0, 100, 0, 0, 0]));
    file.writeUInt32BE(3, histogram + 8 + 16 * file.readUInt32BE(histogram + 4));
    expect(levelIn(file), path).toBe(3);
  }
});

test('bytes that are no statistics have no level', () => {
  expect(levelIn(Buffer.alloc(4096, 0xa7))).toBeUndefined();
  expect(levelIn(Buffer.alloc(4096))).toBeUndefined();
});
