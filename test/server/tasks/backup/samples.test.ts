import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readNodeFiles } from '../../../../agent/catalogue/node-files.ts';
import { parseLocation } from '../../../../common/backup-format/location.ts';
import { backupListQuery } from '../../../../openapi/manager-api/backup.ts';
import { hasSharedData, sharedData } from '../../../support/shared-data.ts';
import { sstable } from './support/scripted-node.ts';
import {
  filesOf,
  finalManifests,
  keysLike,
  loadDirectory,
  readJson,
  unreferencedKeys,
} from './support/stored-backups.ts';
import { createWorld, type World } from './support/world.ts';

const CURRENT = ['sm_20261220064103UTC', 'sm_20261220064107UTC', 'sm_20261220064111UTC'] as const;
const CURRENT_TASK = 'd66f05ce-371f-4cae-82a5-03da5f6c512a';

/** A copy of a bucket that ScyllaDB Manager wrote, under a cluster with its ID and its nodes. */
function sample(name: string) {
  const objects = loadDirectory(new Map(), sharedData(`manager-backups/${name}`));
  const manifests = finalManifests(objects);
  const hostIds = [...new Set(manifests.map(({ hostId }) => hostId))];
  const clusterId = manifests[0]!.tree.split('/')[1];
  const world = createWorld({
    clusterId,
    hostIds,
    dcs: hostIds.map(() => 'dc1'),
    start: '2026-12-21T00:00:00Z',
  });
  for (const [key, object] of objects) world.objects.set(key, object);
  return world;
}

function contentsOf(world: World, tag: string) {
  return finalManifests(world.objects)
    .filter((manifest) => manifest.tag === tag)
    .flatMap((manifest) => filesOf(world.objects, manifest))
    .map(({ plainKey, bytes }) => `${plainKey} ${bytes?.length} ${bytes && crc32(bytes)}`);
}

/** Gives the nodes the tables and files that they had at the sample's last backup. */
function resumeLife(world: World) {
  for (const manifest of finalManifests(world.objects).filter(({ tag }) => tag === CURRENT[2])) {
    const node = world.nodes.find(({ hostId }) => hostId === manifest.hostId)!;
    const { index } = readJson(world.objects, manifest.key);
    world.tables = index.map((entry: any) => `${entry.keyspace}.${entry.table}`);
    for (const entry of index) node.tableIds.set(`${entry.keyspace}.${entry.table}`, entry.version);
    for (const { path, bytes, isComponent } of filesOf(world.objects, manifest)) {
      if (isComponent) node.files(dirname(path)).set(path.split('/')[1]!, bytes!);
    }
  }
}

describe.skipIf(!hasSharedData)("ScyllaDB Manager's buckets", () => {
  const FIVE_TAGS = ['140717', '144420', '144841', '151405', '151954'].map(
    (time) => `sm_20210215${time}UTC`,
  );

  test.each([
    [
      'current',
      5,
      10,
      [
        [CURRENT[0], 3, 107574],
        [CURRENT[1], 3, 267139],
        [CURRENT[2], 3, 238639],
      ],
    ],
    ['full-one-node', 10, 30, FIVE_TAGS.map((tag) => [tag, 1, 948034])],
    ['two-dc', 11, 31, [['sm_20210217085255UTC', 6, 3804686165]]],
    [
      'three-tags',
      1,
      1,
      [
        ['sm_20210602083539UTC', 3, 3768102],
        ['sm_20210602083541UTC', 3, 3768102],
        ['sm_20210602083754UTC', 3, 677634294],
      ],
    ],
    ['format-2.1', 1, 1, [['sm_20200327163342UTC', 3, 20361729]]],
    ['format-2.1-tmp', 1, 1, [['sm_20200327163342UTC', 2, 13574486, 'unfinished']]],
  ])('%s lists with its known figures', async (name, keyspaces, tables, expected) => {
    const items = await sample(name).list();

    const listed = items
      .flatMap((item) => item.snapshot_info)
      .map(({ snapshot_tag, nodes, size, state }) => [
        snapshot_tag,
        nodes,
        size,
        ...(state ? [state] : []),
      ])
      .sort((a, b) => String(a[0]).localeCompare(String(b[0])));
    expect(listed).toEqual(expected);
    for (const { units, unknown_task } of items) {
      expect([units.length, units.flatMap((unit) => unit.tables).length, unknown_task]).toEqual([
        keyspaces,
        tables,
        true,
      ]);
    }
  });

  test('are filtered by keyspace, date and cluster', async () => {
    const world = sample('current');

    expect(
      await world.tags({
        min_date: '2026-12-20T06:41:03.5Z',
        max_date: '2026-12-20T07:41:07+01:00',
      }),
    ).toEqual([CURRENT[1]]);
    expect(
      await world.tags({ min_date: '0001-01-01T00:00:00Z', max_date: '0001-01-01T00:00:00Z' }),
    ).toEqual(CURRENT);
    expect(await world.tags({ query_cluster_id: 'world' })).toEqual(CURRENT);
    expect(await world.tags({ query_cluster_id: CURRENT_TASK })).toEqual([]);
    expect(await world.tags({ keyspace: 'nosuch' })).toEqual([]);
    expect(await sample('two-dc').list({ keyspace: 'foo' })).toMatchObject([
      { snapshot_info: [{ size: 3799081542 }] },
    ]);
  });

  test('are listed by reading several manifests at once', async () => {
    const world = sample('two-dc');
    const reads = () => world.calls.filter(({ operation }) => operation === 'get').length;
    world.onCall = async ({ operation }) => {
      if (operation === 'get') await expect.poll(reads, { timeout: 60_000, interval: 2 }).toBe(6);
    };

    expect(await world.withFault(undefined, () => world.list())).toBeUndefined();
  });

  test('are listed again without reading a manifest', async () => {
    const world = sample('current');
    const cold = await world.list();

    await world.withFault(undefined, async () => expect(await world.list()).toEqual(cold));

    expect(world.calls.filter(({ operation }) => operation === 'get')).toEqual([]);
  });

  test('give each backup its own version of a file', async () => {
    const world = sample('current');
    const bucket = await world.buckets.open(parseLocation('s3:backups'));
    const { hostId } = world.nodes.find((node) => node.hostId.startsWith('2c12cef9'))!;

    const found = [];
    for (const tag of CURRENT) {
      const id = { clusterId: world.clusterId, taskId: CURRENT_TASK, tag, dc: 'dc1', hostId };
      const { tables } = await readNodeFiles(bucket, id, {
        selects: ({ table }) => table === 'orders',
      });
      const data = tables[0]!.files.find(({ name }) => name === 'me-3-big-Data.db')!;
      const query = backupListQuery.parse({ locations: 's3:backups', snapshot_tag: tag });
      const nodes = await world.server.library.files(world.clusterId, query);
      const count = nodes.flatMap(({ files }) => files).flatMap(({ files }) => files).length;
      found.push([data.storedSize, crc32(world.objects.get(data.key)!.bytes), count]);
    }
    expect(found).toEqual([
      [36, 2891939192, 129],
      [144227, 136429145, 152],
      [144227, 136429145, 155],
    ]);
  });

  test.each([
    ['full-one-node', FIVE_TAGS.filter((tag) => !tag.includes('144841'))],
    ['three-tags', ['sm_20210602083754UTC']],
    ['format-2.1-tmp', []],
    ['current', [CURRENT[2]]],
  ])('%s is purged down to one backup for each task', async (name, expected) => {
    const world = sample(name);
    for (const { task_id } of await world.list()) world.addTask({ retention: 1 }, task_id);
    const before = expected.map((tag) => contentsOf(world, tag));

    await world.backUp(world.addTask({ purge_only: true }));

    expect(await world.tags()).toEqual(expected);
    expect(expected.map((tag) => contentsOf(world, tag))).toEqual(before);
    expect(unreferencedKeys(world.objects).filter((key) => !key.endsWith('/.version'))).toEqual([]);
  });

  test('take a backup of ours, which reuses, mends and versions their files and leaves theirs whole', async () => {
    const world = sample('current');
    resumeLife(world);
    const before = CURRENT.map((tag) => contentsOf(world, tag));
    const lost = keysLike(world.objects, /md-2-big-Data.db$/)[0]!;
    world.objects.delete(lost);
    const task = world.addTask();

    const first = await world.backUp(task);
    expect(world.sent()).toEqual(['md-2-big-Data.db']);
    expect(
      world.calls.filter(({ operation, key }) => operation === 'get' && key.endsWith('Data.db')),
    ).toEqual([]);
    for (const node of world.nodes) node.write('shop.orders', sstable(3, 'other bytes'));
    const second = await world.backUp(task);

    expect(CURRENT.map((tag) => contentsOf(world, tag))).toEqual(before);
    await world.expectRestorable(first.tag, second.tag);
    await world.delete([first.tag, second.tag]);
    expect(CURRENT.map((tag) => contentsOf(world, tag))).toEqual(before);
  });

  test('have the layout and shape of ours, less our own key', async () => {
    const world = sample('current');
    resumeLife(world);
    const { tag } = await world.backUp(world.addTask({ retention: 0 }, CURRENT_TASK));

    const theirs = keysLike(world.objects, CURRENT[2]);
    expect(keysLike(world.objects, tag)).toEqual(theirs.map((key) => key.replace(CURRENT[2], tag)));
    const shapeOf = (value: any): unknown => {
      if (Array.isArray(value))
        return [...new Set(value.map((item) => JSON.stringify(shapeOf(item))))];
      if (typeof value !== 'object') return typeof value;
      return Object.entries(value)
        .filter(([key]) => key !== 'drydock')
        .map(([key, field]) => [key, shapeOf(field)]);
    };
    const byTable = (a: any, b: any) => a.version.localeCompare(b.version);
    for (const key of theirs.filter((one) => one.endsWith('.gz'))) {
      const [their, our] = [key, key.replace(CURRENT[2], tag)].map((one) =>
        readJson(world.objects, one),
      );
      if (their.index) {
        const filesIn = ({ index }: any) =>
          index.sort(byTable).map(({ files, size }: any) => ({ files, size }));
        expect(filesIn(our)).toEqual(filesIn(their));
      }
      expect(shapeOf(our)).toEqual(shapeOf(their));
    }
  });

  test('real SSTables of every format are stored byte for byte', async () => {
    const root = sharedData('sstables');
    const entries = readdirSync(root, { recursive: true, withFileTypes: true }).filter(({ name }) =>
      name.includes('-big-'),
    );
    const directories = [...new Set(entries.map(({ parentPath }) => parentPath))];
    const world = createWorld({
      dcs: ['dc1'],
      tables: directories.map((_, position) => `real.t${position}`),
    });
    for (const { name, parentPath } of entries.filter((entry) => entry.isFile())) {
      world
        .node()
        .files(`real.t${directories.indexOf(parentPath)}`)
        .set(name, readFileSync(join(parentPath, name)));
    }

    const { tag } = await world.backUp(world.addTask());

    expect(world.sent().length).toBeGreaterThan(40);
    await world.expectRestorable(tag);
  });
});
