import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { startsLikeAgeFile } from '../../../../agent/bucket/encryption/magic.ts';
import { unavailable } from '../../../../common/errors.ts';
import { prepareUpload } from '../../../../openapi/node-api/backup.ts';
import { KeyFile, newKey, type TestKey } from '../../../support/age.ts';
import { flipByte, validate } from '../validate/validation.ts';
import { sstable } from './support/scripted-node.ts';
import {
  filesOf,
  finalManifests,
  keysLike,
  keysOfBucket,
  readJson,
  unreferencedKeys,
} from './support/stored-backups.ts';
import { createWorld, nthCall } from './support/world.ts';

const TABLE = 'shop.orders';
let [a, b] = [] as unknown as [TestKey, TestKey];
beforeAll(async () => void ([a, b] = [await newKey(), await newKey()]));

function keyFileWith(...keys: TestKey[]) {
  const file = new KeyFile().write(...keys);
  onTestFinished(() => file.remove());
  return Object.assign(file, file.configFor('s3:backups'));
}

function encryptedWorld(properties: object = {}) {
  const world = createWorld();
  const file = keyFileWith(a);
  const configure = (encryptionOf: typeof world.encryptionOf) => {
    world.encryptionOf = encryptionOf;
    world.restart();
  };
  configure(() => file.encryption);
  keysOfBucket.set(world.objects, [a, b]);
  for (const node of world.nodes) node.write(TABLE, sstable(1, 'first'));
  const infos = async () => (await world.list()).flatMap((item) => item.snapshot_info).reverse();
  return { world, file, configure, infos, task: world.addTask(properties) };
}

test('a key is rotated, everything is sent anew, and the old one retires', async () => {
  const { world, file, task, infos } = encryptedWorld({ retention: 3 });
  await world.backUp(task);
  file.write(b, a);
  for (const node of world.nodes) node.write(TABLE, sstable(2, 'second'));
  await world.backUp(task);
  expect(world.sent().join()).not.toContain('me-1-');

  task.properties.reencrypt = true;
  await world.backUp(task);
  expect(world.sent()).toHaveLength(10);
  expect(world.sent().join()).not.toContain('me-2-');
  expect((await infos()).map(({ encryption_keys }) => encryption_keys)).toEqual([
    [a.id],
    [a.id, b.id].sort(),
    [b.id],
  ]);
  await world.expectRestorable(...(await world.tags()));

  await world.backUp(task);
  expect(world.sent()).toEqual([]);
  await world.backUp(task);
  file.write(b);
  keysOfBucket.set(world.objects, [b]);
  await world.expectRestorable(...(await world.tags()));
  expect(unreferencedKeys(world.objects)).toEqual([]);
});

test('a manifest records the key and the stored size of each file', async () => {
  const { world, task } = encryptedWorld();
  await world.backUp(task);
  const [manifest] = finalManifests(world.objects);
  const { index, drydock_keys } = readJson(world.objects, manifest!.key);
  const files = filesOf(world.objects, manifest!).filter(({ isComponent }) => isComponent);
  expect(drydock_keys).toEqual([a.id]);
  expect(index[0].drydock.stored_sizes).toEqual(
    files.map(({ key }) => world.objects.get(key)!.bytes.length),
  );
});

test('backups whose key is gone are kept, stop the purge, and can be deleted without it', async () => {
  const { world, file, task, infos, configure } = encryptedWorld({ retention: 1 });
  const { tag: old } = await world.backUp(task);
  file.write(b);
  for (const node of world.nodes) node.write(TABLE, sstable(2, 'second'));
  await world.backUp(task);
  expect(world.sent()).toHaveLength(20);
  for (const node of world.nodes) node.compactAway(TABLE, 2);
  const { tag, notices } = await world.backUp(task);

  expect(notices.join()).toMatch(/any file of that node may be in use/);
  expect(await infos()).toMatchObject([
    { snapshot_tag: old, state: 'unknown', lacking_keys: [a.id] },
    { snapshot_tag: tag, encryption_keys: [b.id] },
  ]);
  file.write(b, a);
  await world.expectRestorable(old, tag);

  file.write(b);
  await world.delete([old]);
  await world.backUp(task);
  expect(keysLike(world.objects, /me-2-|withdrawn/)).toEqual([]);

  configure(() => []);
  expect(await infos()).toMatchObject([{ state: 'unknown', lacking_keys: [a.id, b.id].sort() }]);
  await world.delete(await world.tags());
  expect(await world.tags()).toEqual([]);
});

test('a backup whose files need a key that is gone is not complete', async () => {
  const { world, file, task, infos } = encryptedWorld();
  await world.backUp(task);
  file.write(b, a);
  await world.backUp(task);
  file.write(b);
  expect((await infos())[1]).toMatchObject({ state: 'unknown', lacking_keys: [a.id] });
  await world.expectRestorable((await world.backUp(task)).tag);
});

test('a validation without the key clears no damage, and its retry reads what it could not', async () => {
  const { world, file, task } = encryptedWorld();
  const { tag } = await world.backUp(task);
  const rot = () => flipByte(world, keysLike(world.objects, /Data\.db$/)[0]!);
  const validateBlindly = async () => {
    file.write(b);
    expect((await validate(world, { read_data: 100 })).error?.message).toMatch(/^not everything/);
    file.write(a);
  };
  rot();
  await validateBlindly();
  const { error } = await validate(world, { read_data: 100 }, { trigger: 'retry' });
  expect(error?.message).toContain(`broken snapshots: ${tag}`);

  await validateBlindly();
  expect(await world.states()).toEqual({ [tag]: 'damaged' });
  await world.expectRestorable((await world.backUp(task)).tag, tag);
});

test('a backup is resumed across a new first key, but not without its own', async () => {
  const { world, file, task, infos } = encryptedWorld();
  const cutOff = () =>
    world.run(task, { fault: { kind: 'crash', at: nthCall(1, /^put .*manifest.json.gz$/) } });
  const first = await cutOff();
  file.write(b, a);
  expect((await world.backUp(task, { trigger: 'retry' })).tag).toBe(first.tag);
  expect(await infos()).toMatchObject([{ encryption_keys: [a.id, b.id].sort() }]);

  const second = await cutOff();
  file.write(b);
  const { tag, notices } = await world.backUp(task, { trigger: 'retry' });
  expect(notices.join()).toContain(`${second.tag} cannot be resumed`);
  await world.expectRestorable(tag);
});

test('a resumed backup sends nothing through an agent that came back without its key', async () => {
  const { world, file, task, configure } = encryptedWorld();
  const { agent } = (await world.server.cluster.readTopology()).live[1]!;
  const runJob = agent.runJob.bind(agent);
  agent.runJob = (job: any, ...rest: unknown[]) =>
    job.name === prepareUpload.name
      ? Promise.reject(unavailable('the agent is restarting'))
      : runJob(job, ...rest);
  expect((await world.run(task)).error?.message).toContain('restarting');
  agent.runJob = runJob;

  configure((node) => (node === world.node(1) ? [] : file.encryption));
  const { error } = await world.run(task, { trigger: 'retry' });

  const plain = [...world.objects].filter(
    ([key, { bytes }]) => key.startsWith('backup/') && !startsLikeAgeFile(bytes),
  );
  expect(plain.map(([key]) => key)).toEqual([]);
  expect(error?.message).toMatch(/^127.0.0.2: s3:backups holds encrypted backups/);
});

test('a manifest that is swapped, plain, cut or unfinished is damage', async () => {
  const { world, task, infos } = encryptedWorld();
  let temporary: Buffer | undefined;
  world.onCall = () => {
    const [key] = keysLike(world.objects, RegExp(`${world.node().hostId}.*\\.tmp$`));
    temporary ??= world.objects.get(key ?? '')?.bytes;
  };
  await world.backUp(task);
  const manifests = finalManifests(world.objects);
  const [own, other] = world.nodes.map(({ hostId }) =>
    world.objects.get(manifests.find((one) => one.hostId === hostId)!.key)!,
  );
  for (const [bytes, problem] of [
    [other!.bytes, `it is that of node ${world.node(1).hostId}`],
    [temporary!, 'it is that of an unfinished backup'],
    [Buffer.from('plain'), 'is not encrypted, though its location is'],
    [own!.bytes.subarray(0, -1), 'cut short or altered'],
  ] as const) {
    Object.assign(own!, { bytes, modifiedAt: own!.modifiedAt + 1 });
    expect(await infos()).toMatchObject([
      { state: 'damaged', problems: [expect.stringContaining(problem)] },
    ]);
  }
});

test('mistakes in the config are refused before any change, naming the node', async () => {
  const { world, file, task, configure } = encryptedWorld();
  const expectRefusal = async (problem: RegExp) => {
    const before = keysLike(world.objects, /^backup/);
    expect((await world.run(task)).error).toMatchObject({
      kind: 'invalid',
      message: expect.stringMatching(problem),
    });
    expect(keysLike(world.objects, /^backup/)).toEqual(before);
    expect(await world.localSnapshots()).toEqual([]);
  };
  const withSecond = (encryption: typeof file.encryption) =>
    configure((node) => (node === world.node(1) ? encryption : file.encryption));

  withSecond([]);
  await expectRefusal(RegExp(`^127.0.0.2: the agent lacks the key ${a.id}, with which 127.0.0.1`));
  withSecond(keyFileWith(b, a).encryption);
  await expectRefusal(RegExp(`^127.0.0.1: the agent lacks the key ${b.id}, with which 127.0.0.2`));

  withSecond(keyFileWith(a, b).encryption);
  await world.backUp(task);
  configure(() => []);
  await expectRefusal(/^127.0.0.1: s3:backups holds encrypted backups, but this agent has no key/);

  world.objects.clear();
  task.properties.reencrypt = true;
  await expectRefusal(/^--reencrypt needs a location that the agents encrypt/);
  task.properties.reencrypt = false;
  await world.backUp(task);
  configure(() => file.encryption);
  await expectRefusal(/^127.0.0.1: s3:backups holds plain backups/);
});

test('agents that are too old to encrypt are refused, even if all are', async () => {
  const { world, task } = encryptedWorld();
  await world.backUp(task);
  for (const { agent, address } of (await world.server.cluster.readTopology()).live) {
    const call = agent.call.bind(agent);
    agent.call = async (operation: any, ...rest: unknown[]) => {
      const reply = await call(operation, ...rest);
      return operation.name === 'probe-location' ? {} : reply;
    };
    expect((await world.run(task)).error?.message).toContain(
      `${address}: s3:backups is encrypted, and this release of the agent cannot encrypt`,
    );
  }
  await world.server.kind.forgetCluster!(world.clusterId);
  expect((await world.run(task)).error?.message).toContain('the agent cannot encrypt');
});

test('a location that the agents do not encrypt gets a warning, and needs no new right', async () => {
  const { world } = encryptedWorld();
  world.buckets.create('s3:backup');
  world.onCall = ({ key }) => {
    if (key === 'backup/encryption/') throw new Error('access refused');
  };
  const { notices } = await world.backUp(world.addTask({ location: ['s3:backup'] }));
  expect(notices).toContain(
    'backups in s3:backup are NOT encrypted: the agents encrypt only s3:backups',
  );
});
