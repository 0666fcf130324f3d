import { describe, expect, it } from 'vitest';
import { hasSharedData, sharedData } from '../../../support/shared-data.ts';
import { keysLike, loadDirectory } from '../backup/support/stored-backups.ts';
import { createWorld } from '../backup/support/world.ts';
import { flipByte, validate } from './validation.ts';

const TAGS = ['sm_20261220064103UTC', 'sm_20261220064107UTC', 'sm_20261220064111UTC'];

function load(sample: string) {
  const objects = loadDirectory(new Map(), sharedData(`manager-backups/${sample}`));
  const world = createWorld({ clusterId: keysLike(objects, 'backup/meta/')[0]!.split('/')[3] });
  for (const [key, object] of objects) world.objects.set(key, object);
  const keyOf = (pattern: RegExp) => keysLike(world.objects, pattern)[0]!;
  return { world, keyOf };
}

describe.skipIf(!hasSharedData)("validation of ScyllaDB Manager's buckets", () => {
  it('counts what ScyllaDB Manager counted, and finds the content whole', async () => {
    const { error, rows, total } = await validate(load('current').world, { read_data: 100 });
    expect(error).toBeUndefined();
    expect(rows).toMatchObject(
      ['31', '32', '33'].map((last) => ({
        host: `127.0.20.${last}`,
        manifests: 3,
        scanned_files: 90,
        missing_files: 0,
        orphaned_files: 0,
      })),
    );
    expect(total('versioned_files')).toBe(8);
    expect(total('read_bytes')).toBeGreaterThan(144_227);
  });

  it.each([
    ['full-one-node', { scanned: 198, missing: 0, broken: 0 }],
    ['two-dc', { scanned: 0, missing: 1368, broken: 1 }],
    ['three-tags', { scanned: 0, missing: 108, broken: 3 }],
    // Its files are all there by name, but empty.
    ['format-2.1', { scanned: 108, missing: 0, broken: 1 }],
    ['format-2.1-tmp', { scanned: 0, missing: 72, broken: 1 }],
  ])('gives the known values for %s', async (sample, expected) => {
    const { error, rows, total } = await validate(load(sample).world, { read_data: 100 });
    const broken = new Set(rows.flatMap((row) => row.broken_snapshots ?? [])).size;
    expect({ scanned: total('scanned_files'), missing: total('missing_files'), broken }).toEqual(
      expected,
    );
    expect(total('orphaned_files')).toBe(0);
    expect(error?.message.startsWith('broken snapshots') ?? false).toBe(broken > 0);
  });

  it("finds a flipped byte by the SSTable's digest, in the version that each tag uses", async () => {
    const { world, keyOf } = load('current');
    const version = keyOf(/me-3-big-Data\.db\.sm_/);
    const plain = version.replace(/\.sm_.*/, '');
    flipByte(world, version);
    expect((await validate(world, { read_data: 100 })).badFiles).toEqual([
      {
        path: version,
        problem: expect.stringContaining('says 2891939192'),
        snapshots: TAGS.slice(0, 1),
      },
    ]);
    flipByte(world, version);
    flipByte(world, plain);
    expect((await validate(world, { read_data: 100 })).badFiles).toEqual([
      { path: plain, problem: expect.stringContaining('says 136429145'), snapshots: TAGS.slice(1) },
    ]);
    expect(Object.values(await world.states())).toEqual(['complete', 'damaged', 'damaged']);
  });

  it.each([
    ['a truncated file', /2c12cef9.*me-3-big-Data\.db$/, 'cut', TAGS.slice(1)],
    ['a lost version', /me-3-big-Data\.db\.sm_/, 'lose', TAGS.slice(0, 1)],
    ['a lost schema file', /064107UTC_schema/, 'lose', TAGS.slice(1, 2)],
    ['a truncated schema file', /064107UTC_schema/, 'cut', TAGS.slice(1, 2)],
    ['a lost node manifest', /064111UTC_manifest\.json\.gz/, 'lose', TAGS.slice(2)],
  ])('finds %s without reading data', async (_title, pattern, harm, broken) => {
    const { world, keyOf } = load('current');
    const key = keyOf(pattern);
    const object = world.objects.get(key)!;
    if (harm === 'lose') world.objects.delete(key);
    else object.bytes = object.bytes.subarray(0, 30);
    const count = world.objects.size;

    const { error, badFiles } = await validate(world, { delete_orphaned_files: true });
    expect(error!.message).toContain(`broken snapshots: ${broken.join(', ')};`);
    expect(badFiles.every(({ path }) => key.startsWith(path))).toBe(true);
    expect(await world.states()).toEqual(
      Object.fromEntries(TAGS.map((tag) => [tag, broken.includes(tag) ? 'damaged' : 'complete'])),
    );
    expect(world.objects.size).toBe(count);
  });
});
