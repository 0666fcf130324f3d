import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { indexSource } from '../../../../agent/restore/stored-sstables.ts';
import { parseLocation } from '../../../../common/backup-format/location.ts';
import { decodeManifest, encodeManifest } from '../../../../common/backup-format/manifest.ts';
import { failed, unavailable } from '../../../../common/errors.ts';
import { sstable } from '../backup/support/scripted-node.ts';
import { filesOf, finalManifests, keysLike } from '../backup/support/stored-backups.ts';
import { createWorld, nthCall, type WorldOptions } from '../backup/support/world.ts';
import { flipByte, validate, validateKindOf } from './validation.ts';

const STRAY = { bytes: Buffer.from('stray'), modifiedAt: 0 };

/** Two backups of two nodes. Both use SSTable 1; SSTable 2 has other bytes of the same size in each. */
async function twoBackups(options?: WorldOptions, properties?: object) {
  const world = createWorld(options);
  const task = world.addTask({ retention: 10, ...properties });
  const tags: string[] = [];
  for (const content of ['older', 'newer']) {
    for (const node of world.nodes) {
      node.write('shop.orders', sstable(1, `kept on ${node.address}`));
      node.write('shop.orders', sstable(2, content));
    }
    tags.push((await world.backUp(task)).tag);
  }
  const keyOf = (ending: string, position = 0) =>
    keysLike(world.objects, world.node(position).hostId).find((key) => key.endsWith(ending))!;
  return { world, task, keyOf, first: tags[0]!, second: tags[1]! };
}

describe('archived files', () => {
  it('break their backups until they are thawed', async () => {
    const { world, keyOf, first, second } = await twoBackups();
    const object = world.objects.get(keyOf('me-1-big-Data.db'))!;
    object.archive = 'frozen';
    const { error } = await validate(world, { read_data: 100 });
    expect(error?.message).toMatch(/^broken snapshots: .*Data.db is archived; thaw /);
    expect(await world.states()).toEqual({ [first]: 'damaged', [second]: 'damaged' });

    object.archive = 'thawed';
    expect((await validate(world)).error).toBeUndefined();
    await world.expectRestorable(first, second);
  });

  it("stop a restore's plan, with the way to thaw them", async () => {
    const { world, task, keyOf, second: tag } = await twoBackups();
    const { hostId, dc } = world.node(0);
    const request = {
      id: { clusterId: world.clusterId, taskId: task.id, tag, dc, hostId },
      tables: [{ keyspace: 'shop', table: 'orders' }],
    };
    const bucket = await world.buckets.open(parseLocation('s3:backups'));
    const index = () =>
      indexSource(bucket, request, { rule: () => [], signal: new AbortController().signal });
    const object = world.objects.get(keyOf('me-1-big-Data.db'))!;

    object.archive = 'frozen';
    await expect(index()).rejects.toThrow(/Data.db: it is archived; thaw .*restore-object/);
    object.archive = 'thawed';
    expect((await index()).directories).toMatchObject([{ damaged: [], sstables: { length: 2 } }]);
  });

  it('are replaced on Azure too, which overwrites none', async () => {
    const { world } = await twoBackups();
    const objects = world.buckets.create('azure:cold');
    const task = world.addTask({ location: ['azure:cold'] });
    await world.backUp(task);
    objects.get(keysLike(objects, 'me-1-big-Data.db')[0]!)!.archive = 'frozen';
    await world.backUp(task);
    expect(
      (await validate(world, { location: ['azure:cold'], read_data: 100 })).error,
    ).toBeUndefined();
  });

  it('are sent again by the next backup', async () => {
    const { world, task, keyOf } = await twoBackups();
    world.objects.get(keyOf('me-1-big-Data.db'))!.archive = 'thawed';
    await world.backUp(task);
    expect(world.sent()).toEqual(['me-1-big-Data.db']);
  });
});

describe('validation', () => {
  it('passes whole backups, with a row for each node, and reads no data unless asked', async () => {
    const { world } = await twoBackups();
    world.calls = [];
    const { error, rows, notices } = await validate(world);
    expect([error, notices]).toEqual([undefined, []]);
    expect(rows).toMatchObject(
      world.nodes.map(({ address, hostId }) => ({
        host: address,
        host_id: hostId,
        location: 's3:backups',
        manifests: 2,
        scanned_files: 12,
        versioned_files: 3,
        broken_snapshots: null,
        read_bytes: 0,
        completed_at: expect.any(String),
      })),
    );
    expect(
      world.calls.filter(({ operation, key }) => operation === 'get' && key.includes('/sst/')),
    ).toEqual([]);
  });

  it('finds an SSTable that a restore would refuse, though all its listed files are there', async () => {
    const { world, keyOf, second } = await twoBackups();
    const [key] = keysLike(world.objects, `${world.node().hostId}/task_`).filter((one) =>
      one.includes(second),
    );
    const manifest = await decodeManifest(world.objects.get(key!)!.bytes);
    const entry = manifest.index.find(({ files }) => files.includes('me-2-big-TOC.txt'))!;
    const at = entry.files.indexOf('me-2-big-TOC.txt');
    for (const list of [entry.files, entry.drydock!.sizes, entry.drydock!.crc32!])
      list.splice(at, 1);
    world.objects.get(key!)!.bytes = await encodeManifest(manifest);

    const { badFiles } = await validate(world);
    expect(badFiles).toMatchObject([{ path: keyOf('me-2-big-TOC.txt'), snapshots: [second] }]);
  });

  it('names a lost and a truncated file, marks the backups, and the next backup mends them', async () => {
    const { world, task, keyOf, first, second } = await twoBackups();
    const [lost, cut] = [keyOf('me-1-big-Index.db'), keyOf('me-2-big-Data.db', 1)];
    world.objects.delete(lost);
    world.objects.get(cut)!.bytes = Buffer.from('new');

    const { error, badFiles, total } = await validate(world);
    expect(badFiles).toEqual([
      { path: lost, problem: 'is missing', snapshots: [first, second] },
      { path: cut, problem: 'has 3 bytes, expected 5', snapshots: [second] },
    ]);
    expect([total('missing_files'), total('damaged_files')]).toEqual([1, 1]);
    expect(error).toMatchObject({
      kind: 'invalid',
      message: expect.stringMatching(`^broken snapshots: ${first}, ${second}; `),
    });
    expect(error!.message).toContain(`s3:backups/${lost} is missing`);
    expect(await world.states()).toEqual({ [first]: 'damaged', [second]: 'damaged' });

    await world.backUp(task);
    await world.expectRestorable(first, second);
    expect((await validate(world, { read_data: 100 })).error).toBeUndefined();
  });

  it('finds a flipped byte by reading, and holds to that until the file is mended', async () => {
    const { world, task, keyOf, first, second } = await twoBackups();
    const key = keyOf('me-1-big-Data.db');
    flipByte(world, key);
    expect((await validate(world)).error).toBeUndefined();

    const expected = [
      { path: key, problem: expect.stringContaining('CRC-32'), snapshots: [first, second] },
    ];
    expect((await validate(world, { read_data: 100 })).badFiles).toEqual(expected);
    expect((await validate(world)).badFiles).toEqual(expected);
    expect(await world.states()).toEqual({ [first]: 'damaged', [second]: 'damaged' });

    await world.backUp(task);
    expect(world.sent()).toContain('me-1-big-Data.db');
    await world.expectRestorable(first, second);
  });

  it('clears the mark once somebody has put the file back', async () => {
    const { world, keyOf, first, second } = await twoBackups();
    const key = keyOf('me-1-big-Data.db');
    flipByte(world, key);
    await validate(world, { read_data: 100 });
    flipByte(world, key);
    expect((await validate(world)).error).toBeUndefined();
    await world.expectRestorable(first, second);
  });

  it('follows a bad copy to its versioned name', async () => {
    const { world, task, keyOf, second } = await twoBackups();
    flipByte(world, keyOf('me-2-big-Data.db'));
    await validate(world, { read_data: 100 });
    world.node().write('shop.orders', sstable(2, 'third'));
    const { tag } = await world.backUp(task);
    const { badFiles } = await validate(world);
    expect(badFiles).toMatchObject([
      { path: keyOf(`me-2-big-Data.db.${tag}`), snapshots: [second] },
    ]);
    await world.expectRestorable(tag);
  });

  it('finds a lost version of the same size without reading, and blames only the older backup', async () => {
    const { world, keyOf, first, second } = await twoBackups();
    const key = keyOf(`me-2-big-Data.db.${second}`);
    world.objects.delete(key);
    expect((await validate(world)).badFiles).toEqual([
      { path: key, problem: 'is missing', snapshots: [first] },
    ]);
    expect(await world.states()).toEqual({ [first]: 'damaged', [second]: 'complete' });
  });

  it('finds a lost and a spoilt schema file', async () => {
    const { world, first, second } = await twoBackups();
    const [lost, spoilt] = keysLike(world.objects, '/schema/');
    world.objects.delete(lost!);
    flipByte(world, spoilt!);
    const { badFiles } = await validate(world);
    expect(badFiles.sort((a, b) => a.path.localeCompare(b.path))).toEqual([
      { path: lost, problem: 'is missing', snapshots: [first] },
      { path: spoilt, problem: expect.stringContaining('CRC-32'), snapshots: [second] },
    ]);
    expect(await world.states()).toEqual({ [first]: 'damaged', [second]: 'damaged' });
  });

  it.each(['lost', 'spoilt'])('keeps the files of a node whose manifest is %s', async (fate) => {
    const { world, keyOf, second } = await twoBackups();
    const key = keyOf(`${second}_manifest.json.gz`);
    if (fate === 'lost') world.objects.delete(key);
    else flipByte(world, key);
    const before = [...world.objects.keys()];
    const { error, badFiles, notices } = await validate(world, { delete_orphaned_files: true });
    expect(error!.message).toMatch(`broken snapshots: ${second};`);
    expect(badFiles).toMatchObject([{ path: key, snapshots: [second] }]);
    expect(notices).toEqual([expect.stringContaining('not taken for orphans')]);
    expect([...world.objects.keys()]).toEqual(before);
  });

  it('misses no node that has vanished from the bucket', async () => {
    const { world, first, second } = await twoBackups();
    const { hostId } = world.node(1);
    for (const key of keysLike(world.objects, hostId)) world.objects.delete(key);
    expect((await validate(world)).error!.message).toMatch(
      `broken snapshots: ${first}, ${second}; the manifest of node ${hostId}`,
    );
  });

  it('names exactly the backups that a restore would get wrong, whatever is damaged', async () => {
    const { world } = await twoBackups();
    const whole = new Map(world.objects);
    const manifests = finalManifests(whole);
    const files = [
      ...new Set(
        manifests
          .flatMap((manifest) => filesOf(whole, manifest))
          .filter((file) => file.isComponent)
          .map(({ key }) => key),
      ),
    ];
    const harm = fc.tuple(fc.constantFrom(...files), fc.constantFrom('lose', 'flip', 'cut'));
    await fc.assert(
      fc.asyncProperty(
        fc.uniqueArray(harm, { maxLength: 3, selector: ([key]) => key }),
        async (harms) => {
          for (const [key, object] of whole) world.objects.set(key, object);
          for (const [key, how] of harms) {
            if (how === 'lose') world.objects.delete(key);
            else if (how === 'flip') flipByte(world, key);
            else world.objects.set(key, { ...STRAY, bytes: whole.get(key)!.bytes.subarray(1) });
          }
          await validate(world, { read_data: 100 });
          for (const [tag, state] of Object.entries(await world.states())) {
            expect(state).toBe(world.wrongFiles(tag).length > 0 ? 'damaged' : 'complete');
          }
        },
      ),
      { seed: 5, numRuns: 40 },
    );
  });

  it('reads the share of the bytes that it was asked to, and another one each time', async () => {
    const world = createWorld({ dcs: ['dc1'] });
    for (let generation = 1; generation <= 40; generation++)
      world.node().write('shop.orders', sstable(generation, 'x'.repeat(1000)));
    await world.backUp(world.addTask());
    const all = (await validate(world, { read_data: 100 })).total('read_bytes');
    const sample = async () => {
      world.calls = [];
      const bytes = (await validate(world, { read_data: 25 })).total('read_bytes');
      expect(bytes).toBeGreaterThanOrEqual(all / 4);
      expect(bytes).toBeLessThan(all / 4 + 1000);
      return world.calls
        .filter(({ operation }) => operation === 'get')
        .map(({ key }) => key)
        .sort();
    };
    expect(await sample()).not.toEqual(await sample());
  });
});

describe('orphaned files', () => {
  it('fail the run, until it is told to delete them and nothing else', async () => {
    const { world, keyOf, first, second } = await twoBackups();
    const tree = `backup/sst/cluster/${world.clusterId}/dc/dc1/node/${randomUUID()}`;
    const orphans = [
      keyOf('me-1-big-Data.db').replace('me-1', 'me-9'),
      `${keyOf('me-1-big-Data.db')}.${first}`,
      `${tree}/keyspace/a/b`,
    ];
    world.objects
      .set(`backup/sst/cluster/${randomUUID()}/dc/dc1/node/n/file`, STRAY)
      .set('notes.txt', STRAY);
    const kept = [...world.objects.keys()];
    for (const key of orphans) world.objects.set(key, STRAY);

    const found = await validate(world);
    expect(found.error!.message).toMatch(/^orphaned files; use --delete-orphaned-files/);
    expect(found.rows.flatMap((row) => row.orphans).sort()).toEqual(orphans.sort());
    expect([found.total('orphaned_bytes'), found.total('deleted_files')]).toEqual([15, 0]);

    const cleaned = await validate(world, { delete_orphaned_files: true });
    expect([
      cleaned.error,
      cleaned.total('orphaned_files'),
      cleaned.total('deleted_files'),
    ]).toEqual([undefined, 3, 3]);
    expect([...world.objects.keys()]).toEqual(kept);
    await world.expectRestorable(first, second);
  });

  it('do not include what a paused backup has uploaded', async () => {
    const { world, task } = await twoBackups();
    world.node().write('shop.orders', sstable(3, 'fresh'));
    const { tag } = await world.run(task, {
      fault: { kind: 'stop', at: nthCall(2, /put .*me-3-big/), after: true },
    });
    const { error, total } = await validate(world, { delete_orphaned_files: true });
    expect([error, total('orphaned_files')]).toEqual([undefined, 0]);
    await world.backUp(task);
    await world.expectRestorable(tag);
  });

  it('are not deleted, and nothing is marked, while a backup runs', async () => {
    const { world, keyOf, first, second } = await twoBackups();
    const orphan = keyOf('me-1-big-Data.db').replace('me-1', 'me-9');
    const inFlux = keyOf('me-1-big-Digest.crc32');
    const content = world.objects.get(inFlux)!;
    let validation!: ReturnType<typeof validate>;
    await world.server.turns.takeNow(world.clusterId, 'a backup', async () => {
      world.objects.set(orphan, STRAY).delete(inFlux);
      const { turns } = world.server;
      const wait = turns.wait.bind(turns);
      await new Promise<void>((isWaiting) => {
        turns.wait = (...args) => (isWaiting(), wait(...args));
        validation = validate(world, { delete_orphaned_files: true });
      });
      expect(world.objects.has(orphan)).toBe(true);
      expect(await world.states()).toEqual({ [first]: 'complete', [second]: 'complete' });
      world.objects.set(inFlux, content);
    });
    expect((await validation).error).toBeUndefined();
    expect(world.objects.has(orphan)).toBe(false);
  });

  it('stay when another server starts a backup between the listing and the deletion', async () => {
    const { world, keyOf, second } = await twoBackups();
    const orphan = keyOf('me-1-big-Data.db').replace('me-1', 'me-9');
    const manifest = keyOf(`${second}_manifest.json.gz`);
    world.objects.set(orphan, STRAY);
    const isSecondLook = nthCall(2, new RegExp(`list backup/sst/.*${world.node().hostId}`));
    world.onCall = (call) => {
      if (isSecondLook(call))
        world.objects.set(`${manifest.replace(/sm_\d{4}/, 'sm_2099')}.tmp`, STRAY);
    };
    const { error, notices } = await validate(world, { delete_orphaned_files: true });
    expect(notices).toEqual([expect.stringContaining('something else is writing')]);
    expect(error!.message).toBe('orphaned files');
    expect(world.objects.has(orphan)).toBe(true);
  });
});

describe('validation beside other work', () => {
  it('raises no alarm whenever a backup displaces files and purges in the middle of it', async () => {
    const { world, task } = await twoBackups();
    task.properties.retention = 1;
    world.calls = [];
    await validate(world, { read_data: 100 });
    for (let at = world.calls.length; at > 0; at -= 4) {
      for (const node of world.nodes) node.write('shop.orders', sstable(2, `bytes ${at}`));
      const isDue = nthCall(at);
      world.onCall = async (call) => {
        if (!isDue(call)) return;
        world.onCall = undefined;
        await world.backUp(task);
      };
      const { error } = await validate(world, { read_data: 100, delete_orphaned_files: true });
      world.onCall = undefined;
      expect(error, `at call ${at}`).toBeUndefined();
      await world.expectRestorable(...(await world.tags()));
    }
  });

  it('takes no notice of a backup whose deletion was cut off', async () => {
    const { world, first } = await twoBackups();
    await world.withFault({ kind: 'crash', at: nthCall(2, /delete .*\/sst\//) }, () =>
      world.delete([first]),
    );
    expect(keysLike(world.objects, 'withdrawn_')).not.toEqual([]);
    expect((await validate(world, { read_data: 100 })).error).toBeUndefined();
  });
});

describe('the reach of validation', () => {
  it('covers every location, and nodes that are down or have left', async () => {
    const world = createWorld({ dcs: ['dc1', 'dc1', 'dc2'] });
    const names = ['s3:backups', 'gcs:second', 'localstorage:third'];
    for (const node of world.nodes) node.write('shop.orders', sstable(1, 'data'));
    for (const name of names) world.buckets.create(name);
    await world.backUp(world.addTask({ location: [`dc1:${names[0]}`, `dc2:${names[1]}`] }));
    await world.backUp(world.addTask({ location: [names[2]] }));
    for (const name of names) {
      const objects = world.buckets.create(name);
      for (const key of keysLike(objects, 'Index.db')) objects.delete(key);
    }
    world.node(1).up = false;
    world.replaceNode(world.node(0));

    const { rows } = await validate(world, { location: [] });
    expect(
      rows.map(({ location, host, missing_files }) => `${location} ${host} ${missing_files}`),
    ).toEqual([
      'dc1:s3:backups 127.0.0.1 1',
      'dc1:s3:backups 127.0.0.2 1',
      'dc2:gcs:second 127.0.0.3 1',
      'localstorage:third 127.0.0.1 1',
      'localstorage:third 127.0.0.2 1',
      'localstorage:third 127.0.0.3 1',
    ]);
    expect((await validate(world)).notices).toEqual([
      expect.stringContaining('part of it is in gcs:second'),
    ]);
  });

  it('fails, to be retried, for a location that cannot be read, and still checks the others', async () => {
    const { world, keyOf, first } = await twoBackups();
    world.buckets.create('gcs:second');
    world.unreadable.add('gcs:second');
    world.objects.delete(keyOf('me-1-big-Index.db'));
    const { error } = await validate(world, { location: ['s3:backups', 'gcs:second'] });
    expect(error!.kind).toBe('failed');
    expect(error!.message).toMatch(
      new RegExp(
        `^broken snapshots: ${first}.*not everything could be checked: .*gcs:second does not answer`,
      ),
    );
  });

  it('fails for a file that the store will not give, without calling it damaged', async () => {
    const { world, keyOf, first, second } = await twoBackups();
    const key = keyOf('me-1-big-Data.db');
    world.onCall = (call) => {
      if (call.operation === 'get' && call.key === key) throw failed('it is archived');
    };
    const { error } = await validate(world, { read_data: 100 });
    expect(error!.message).toBe(
      `not everything could be checked: cannot read s3:backups/${key}: it is archived`,
    );
    expect(await world.states()).toEqual({ [first]: 'complete', [second]: 'complete' });
  });

  it('reads in a retry only the nodes that are left, and what it had found bad', async () => {
    const { world, keyOf } = await twoBackups();
    const bad = keyOf('me-1-big-Data.db');
    const { hostId } = world.node(1);
    flipByte(world, bad);
    world.onCall = ({ key }) => {
      if (key.includes(hostId) && key.includes('-big-')) throw unavailable('the store is busy');
    };
    const before = await validate(world, { read_data: 100 });
    expect(before.error!.message).toContain(`could be checked: node ${hostId}`);

    world.onCall = undefined;
    world.calls = [];
    const { badFiles, rows } = await validate(world, { read_data: 100 }, { trigger: 'retry' });
    expect(badFiles).toMatchObject([{ path: bad }]);
    expect(rows[0]!.read_bytes).toBe(before.rows[0]!.read_bytes);
    const read = world.calls
      .map(({ key }) => key)
      .filter((key) => key.includes('-big-') && !key.includes(hostId));
    expect(new Set(read)).toEqual(new Set([bad]));
  });

  it('works on as many nodes at once as it is told, and stops when asked', async () => {
    const { world } = await twoBackups({ dcs: ['dc1', 'dc1', 'dc1'] });
    world.calls = [];
    await validate(world, { read_data: 100, parallel: 1 });
    const hosts = world.calls.flatMap(({ key }) => /sst\/.*node\/([^/]+)\//.exec(key)?.[1] ?? []);
    expect(hosts.filter((host, index) => host !== hosts[index - 1])).toHaveLength(3);

    const stop = new AbortController();
    world.onCall = ({ key }) => {
      if (key.includes('-big-')) stop.abort(new Error('stopped'));
    };
    expect((await validate(world, { read_data: 100 }, { signal: stop.signal })).error).toBe(
      stop.signal.reason,
    );
  });

  it('says so when a location holds nothing of the cluster', async () => {
    const { error, notices } = await validate(createWorld());
    expect([error, notices]).toEqual([undefined, ['s3:backups holds no backup of this cluster']]);
  });

  it('takes its locations from the backup tasks, and refuses what cannot work', async () => {
    const world = createWorld();
    const kind = validateKindOf(world);
    const check = async (raw: Record<string, unknown>) =>
      kind.check!(
        { clusterId: world.clusterId, taskId: 'new', raw, properties: kind.parse(raw) },
        new AbortController().signal,
      );
    await expect(check({})).rejects.toThrow('missing location');
    await expect(check({ location: ['s3:misspelt'] })).rejects.toThrow('the bucket does not exist');
    await expect(check({ read_data: 101 })).rejects.toThrow('read_data');
    world.addTask();
    expect(await check({ read_data: 10 })).toEqual({ warnings: [] });
  });
});
