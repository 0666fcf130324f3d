import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  manifestKey,
  MANIFEST_KINDS,
  parseManifestKey,
} from '../../../common/backup-format/bucket-layout.ts';
import { parseVersionedName, storedNameFor } from '../../../common/backup-format/file-version.ts';
import { decodeManifest, encodeManifest } from '../../../common/backup-format/manifest.ts';
import { MAX_TOKEN, MIN_TOKEN } from '../../../common/tables/token.ts';

const table = {
  keyspace: 'shop',
  table: 'orders',
  version: 'f'.repeat(32),
  files: ['me-1-big-Data.db'],
};
const decode = (json: unknown) => decodeManifest(gzipSync(JSON.stringify(json)));

test('tokens are written as bare numbers and read back exactly, whatever the names hold', async () => {
  const tokens = fc.array(fc.bigInt({ min: MIN_TOKEN, max: MAX_TOKEN }));
  const name = fc.oneof(fc.string(), fc.constant('"tokens":[1,"2"]'));
  await fc.assert(
    fc.asyncProperty(tokens, name, async (list, cluster_name) => {
      const manifest = { cluster_name, tokens: list, index: [] };
      const bytes = await encodeManifest(manifest);
      expect(gunzipSync(bytes).toString()).toContain(`,"tokens":[${list.join(',')}],`);
      expect(await decodeManifest(bytes)).toEqual(manifest);
    }),
    { seed: 1 },
  );
});

test('null lists and unknown keys are accepted', async () => {
  const manifest = await decode({
    tokens: null,
    future: {},
    index: [{ ...table, files: null, scylla_manifests: null }],
  });
  expect(manifest).toMatchObject({ tokens: [], index: [{ files: [], scylla_manifests: [] }] });
});

test.each([
  ['no index', {}],
  ['a token with a fraction', { tokens: [1.5], index: [] }],
  [
    'a file name that leaves its directory',
    { index: [{ ...table, files: ['../me-1-big-Data.db'] }] },
  ],
  ['a keyspace that leaves its directory', { index: [{ ...table, keyspace: '..' }] }],
  ['a file name that is a number', { index: [{ ...table, files: [1] }] }],
  ['a name where the files belong', { index: [{ ...table, files: 'me-1-big-Data.db' }] }],
  ['a size that is text', { index: [{ ...table, drydock: { sizes: ['1'] } }] }],
  ['checksums without sizes', { index: [{ ...table, drydock: { crc32: [1] } }] }],
  ['more checksums than files', { index: [{ ...table, drydock: { sizes: [1, 2] } }] }],
])('a manifest with %s is refused', async (_name, json) => {
  await expect(decode(json)).rejects.toMatchObject({ kind: 'invalid' });
  const summary = decodeManifest(gzipSync(JSON.stringify(json)), { withoutFiles: true });
  await expect(summary).rejects.toMatchObject({ kind: 'invalid' });
});

test('a manifest that is written table by table is the plain JSON of the whole', async () => {
  const index = ['a', 'b'].map((name) => ({
    ...table,
    table: name,
    size: 1,
    scylla_manifests: [],
  }));
  const manifest = { cluster_name: '"index":[]', tokens: [], index, rack: 'last' };
  const bytes = await encodeManifest(manifest);

  expect(gunzipSync(bytes).toString()).toBe(`${JSON.stringify(manifest)}\n`);
  expect(await decodeManifest(bytes)).toEqual(manifest);
});

test('only the exact names of manifests are taken for manifests', () => {
  const uuid = 'c16d204b-b7db-4d34-8483-c333d44701b3';
  for (const kind of MANIFEST_KINDS) {
    const id = {
      clusterId: uuid,
      taskId: uuid,
      hostId: uuid,
      dc: 'eu_1.a',
      tag: 'sm_20260307020000UTC',
      kind,
    };
    expect(parseManifestKey(manifestKey(id))).toEqual(id);
    expect(parseManifestKey(`${manifestKey(id)}.bak`)).toBeUndefined();
    expect(parseManifestKey(manifestKey({ ...id, tag: 'sm_20261307020000UTC' }))).toBeUndefined();
  }
});

test('a backup uses the first copy that was displaced after it', () => {
  const [t1, t2, t3, t4, t5] = [1, 2, 3, 4, 5].map((day) => `sm_2026030${day}020000UTC`);
  const used = [t1, t2, t3, t4, t5].map((tag) => storedNameFor('X.db', tag!, [t4!, t2!]));

  expect(used).toEqual([`X.db.${t2}`, `X.db.${t4}`, `X.db.${t4}`, 'X.db', 'X.db']);
  expect(used.map((name) => parseVersionedName(name)?.displacedBy)).toEqual([
    t2,
    t4,
    t4,
    undefined,
    undefined,
  ]);
});
