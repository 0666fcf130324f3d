import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { listNodeManifests } from '../../../agent/catalogue/manifests.ts';
import { NameCache } from '../../../agent/catalogue/name-cache.ts';
import { manifestKey, tablePrefix } from '../../../common/backup-format/bucket-layout.ts';
import { parseLocation } from '../../../common/backup-format/location.ts';
import { encodeManifest } from '../../../common/backup-format/manifest.ts';
import { MemoryBuckets } from '../../support/memory-buckets.ts';

const TABLE = {
  keyspace: 'shop',
  table: 'orders',
  version: 'a'.repeat(32),
  size: 0,
  scylla_manifests: [],
};

/** A node with a backup on each of these days, whose one file is named after the day. */
async function nodeWith(cache: NameCache, days: number[]) {
  const buckets = new MemoryBuckets();
  buckets.create('s3:backups');
  const bucket = await buckets.open(parseLocation('s3:backups'));
  const tree = { clusterId: randomUUID(), dc: 'dc1', hostId: randomUUID() };
  const write = async (day: number, files: string[]) =>
    bucket.put(
      manifestKey({
        ...tree,
        taskId: tree.clusterId,
        tag: `sm_2026030${day}000000UTC`,
        kind: 'final',
      }),
      await encodeManifest({ tokens: [], index: [{ ...TABLE, files }] }),
    );
  for (const day of days) await write(day, [`file-${day}`]);
  /** Reads, and counts, the manifests that may name the file. */
  async function readsFor(name: string) {
    const listed = await listNodeManifests(bucket, tree);
    const manifests = cache.ofNode(bucket, tree, listed);
    const doubtful = listed.filter(
      (id) => !manifests.namesNone(id, [[tablePrefix(tree, TABLE), name]]),
    );
    for (const id of doubtful) await manifests.read(id, {});
    return doubtful.length;
  }
  return { write, readsFor };
}

test('a manifest is read again only if it names the file, or has changed', async () => {
  const { write, readsFor } = await nodeWith(new NameCache(), [1, 2, 3]);
  expect([await readsFor('new'), await readsFor('new'), await readsFor('file-2')]).toEqual([
    3, 0, 1,
  ]);
  await write(1, ['file-1', 'new', 'another']);
  expect(await readsFor('new')).toBe(1);
});

test('a full cache keeps what it has of the node in hand, at the cost of other nodes', async () => {
  const roomForTwo = new NameCache(300);
  const [first, second] = [await nodeWith(roomForTwo, [1, 2, 3]), await nodeWith(roomForTwo, [1])];
  const reads: number[] = [];
  for (const node of [first, first, second, second, first]) reads.push(await node.readsFor('new'));
  expect(reads).toEqual([3, 1, 1, 0, 3]);
});
