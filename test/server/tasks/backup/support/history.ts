import fc from 'fast-check';
import { expect } from 'vitest';
import { DAY } from '../../../../../common/time/duration.ts';
import type { KeyFile, TestKey } from '../../../../support/age.ts';
import { sstable } from './scripted-node.ts';
import {
  filesOf,
  finalManifests,
  keysOfBucket,
  underOtherKeys,
  unreferencedKeys,
} from './stored-backups.ts';
import { nthCall, World, type Fault, type Task } from './world.ts';

// Few names and few contents, so that names are reused, also for bytes that they once had.
const DATA = ['aaaa', 'bbbb', 'cccc', 'a longer one'];
const LOCATIONS = { dc1: 's3:backups', dc2: 'gcs:second' };
const TABLE = 'shop.orders';

const pick = fc.nat({ max: 999 });
const CALLS = [
  /./,
  /-big-/,
  /^(put|copy|delete) .*-big-/,
  /^(put|copy|delete) backup\/(meta|schema)/,
];
const fault = fc.record({
  kind: fc.constantFrom('crash', 'crash', 'error', 'stop'),
  among: fc.nat({ max: CALLS.length - 1 }),
  call: pick,
  after: fc.boolean(),
});
const step = <Name extends string, Fields extends object>(
  weight: number,
  name: Name,
  fields: { [Key in keyof Fields]: fc.Arbitrary<Fields[Key]> },
) => ({
  weight,
  arbitrary: fc.record(fields).map((values) => ({ name, ...(values as Fields) })),
});

export const steps = fc.array(
  fc.oneof(
    step(7, 'write', {
      generation: fc.nat({ max: 1 }),
      data: pick,
      statistics: fc.nat({ max: 1 }),
    }),
    step(1, 'compact', { node: pick, generation: fc.nat({ max: 1 }) }),
    step(4, 'backup', { task: pick }),
    step(6, 'faultyBackup', {
      task: pick,
      fault,
      lastAttempt: fc.boolean(),
      retries: fc.boolean(),
    }),
    step(1, 'purge', { fault }),
    step(2, 'delete', { tag: pick, fault: fc.option(fault, { freq: 2, nil: undefined }) }),
    step(2, 'damage', {
      file: pick,
      how: fc.constantFrom('lose', 'truncate', 'flip'),
      isFound: fc.boolean(),
    }),
    step(1, 'toggleNode', { node: pick }),
    step(1, 'replaceNode', { node: pick }),
    step(1, 'withUnreadableLocation', { task: pick }),
    step(1, 'removeSnapshots', { node: pick }),
    step(1, 'wait', { days: fc.constantFrom(1, 3, 40) }),
    step(1, 'deleteTask', {}),
  ),
  { minLength: 8, maxLength: 14 },
);
type Step = (typeof steps extends fc.Arbitrary<infer List> ? List : never)[number];
type FaultSpec = typeof fault extends fc.Arbitrary<infer Spec> ? Spec : never;

const choose = <Item>(items: Item[], n: number) => items[n % items.length];

/** Plays steps on a cluster, and checks after each what an operator relies on. */
export class History {
  readonly world = new World({ dcs: ['dc1', 'dc2'] });
  /** How often each case arose, so that a test can see that it was not spared the hard ones. */
  readonly #seen: Record<string, number>;
  readonly #buckets = Object.values(LOCATIONS).map((name) => this.world.buckets.create(name));
  readonly #location = Object.entries(LOCATIONS).map(([dc, name]) => `${dc}:${name}`);
  readonly #query = { locations: this.#location.join() };
  readonly #tasks = [
    this.world.addTask({ location: this.#location, retention: 2 }),
    this.world.addTask({ location: this.#location, retention_days: 2 }),
  ];
  readonly #purger = this.world.addTask({ location: this.#location, purge_only: true });
  /** The files that a `damage` step spoilt, as `tag key`, and whether validation has seen it. */
  readonly #spoilt = new Map<string, { isFound: boolean; storedKey: string }>();
  readonly #deleted = new Set<string>();
  readonly #taskOf = new Map<string, Task>();
  #states: Record<string, string> = {};

  readonly #keys: { file: KeyFile; all: TestKey[] } | undefined;
  #runs = 0;
  /** Its backups are then given a later copy, which may well be under another key. */
  #hasLostVersion = false;

  /** With `keys` the locations are encrypted, and which of them is first changes now and then. */
  constructor(seen: Record<string, number>, keys?: { file: KeyFile; all: TestKey[] }) {
    this.#seen = seen;
    this.#keys = keys;
    if (keys) {
      for (const objects of this.#buckets) keysOfBucket.set(objects, keys.all);
      this.world.encryptionOf = () => keys.file.configFor(...Object.values(LOCATIONS)).encryption;
      this.#tasks[1]!.properties.reencrypt = true;
    }
    for (const node of this.world.nodes) node.write(TABLE, sstable(0, DATA[0]!));
  }

  async play(history: Step[]) {
    await this.#backUp(this.#tasks[0]!);
    await this.#check();
    for (const next of history) {
      if (await this.#take(next)) await this.#check();
    }
    await this.#finish();
  }

  /** True if the step may have changed a bucket. */
  async #take(next: Step) {
    const { world } = this;
    const task =
      'task' in next
        ? choose(
            this.#tasks.filter(({ deleted }) => !deleted),
            next.task,
          )!
        : this.#purger;
    const node = choose(world.nodes, 'node' in next ? next.node : 0)!;
    switch (next.name) {
      case 'write':
        world.nodes.forEach((each, position) => {
          const data = choose(DATA, next.data >> position)!;
          each.write(TABLE, sstable(next.generation, data, `stats${next.statistics}`));
        });
        return false;
      case 'compact':
        node.compactAway(TABLE, next.generation);
        return false;
      case 'toggleNode':
        node.up = !node.up || world.nodes.filter(({ up }) => up).length === 1;
        return false;
      case 'replaceNode':
        world.replaceNode(node).write(TABLE, sstable(0, DATA[1]!));
        return false;
      case 'removeSnapshots':
        for (const tag of await node.snapshotTags()) await node.deleteSnapshot(tag);
        return false;
      case 'wait':
        world.clock.advance(next.days * DAY);
        await world.server.journal.sweep(world.server.cluster).catch(() => undefined);
        return false;
      case 'deleteTask':
        this.#tasks[1]!.deleted = true;
        return false;
      case 'backup':
        await this.#backUp(task);
        return true;
      case 'faultyBackup': {
        const { error, tag } = await this.#run(task, {
          fault: this.#faultOf(next.fault),
          lastAttempt: next.lastAttempt,
        });
        if (!error || !next.retries) return true;
        await this.#check();
        if ((await this.#backUp(task, 'retry')) === tag) this.#count('resumed');
        return true;
      }
      case 'purge':
        await world.run(task, { fault: this.#faultOf(next.fault) });
        return true;
      case 'withUnreadableLocation': {
        const before = Object.keys(this.#states).filter((tag) => this.#isInSecondLocation(tag));
        world.unreadable.add(LOCATIONS.dc2);
        await this.#run(task);
        await world.run(this.#purger);
        world.unreadable.clear();
        expect(await world.tags(this.#query)).toEqual(expect.arrayContaining(before));
        return true;
      }
      case 'delete': {
        const tag = choose(Object.keys(this.#states), next.tag);
        if (!tag) return false;
        this.#deleted.add(tag);
        const error = await world.withFault(next.fault && this.#faultOf(next.fault), () =>
          world.delete([tag], this.#location),
        );
        if (!next.fault) expect(error).toBeUndefined();
        if (!error) expect(await world.tags(this.#query)).not.toContain(tag);
        return true;
      }
      case 'damage':
        await this.#damage(next.file, next.how, next.isFound || next.how === 'flip');
        return true;
    }
  }

  #isInSecondLocation(tag: string) {
    return finalManifests(this.#buckets[1]!).some((manifest) => manifest.tag === tag);
  }

  #faultOf({ kind, among, call, after }: FaultSpec): Fault {
    return { kind, after, at: nthCall(1 + (call % (among === 0 ? 90 : 10)), CALLS[among]) };
  }

  async #run(task: Task, options?: Parameters<World['run']>[1]) {
    const { file, all = [] } = this.#keys ?? {};
    file?.write(...(this.#runs++ % 4 < 2 ? all : all.toReversed()));
    const wrongBefore = this.#wrongFiles();
    const isKnown = new Set(this.#taskOf.keys());
    const outcome = await this.world.run(task, options);
    this.#taskOf.set(outcome.tag, task);
    if (outcome.error) {
      this.#count('failed');
      return outcome;
    }
    expect((await this.world.states(this.#query))[outcome.tag]).toBe('complete');
    if (isKnown.has(outcome.tag)) return outcome;

    const stillWrong = this.#wrongFiles().map(({ tag, plainKey }) => `${tag} ${plainKey}`);
    for (const { hostId, path, wanted, key, plainKey, tag } of wrongBefore) {
      const local = this.world.nodes
        .find((node) => node.hostId === hostId)
        ?.taken.get(outcome.tag)
        ?.get(path);
      // A displaced copy is past mending: the node has gone on to other bytes under its name.
      const isPlain = key === plainKey && this.#spoilt.get(`${tag} ${plainKey}`)?.storedKey === key;
      if (!isPlain || !local?.equals(wanted)) continue;
      expect(stillWrong, 'the node had the file').not.toContain(`${tag} ${plainKey}`);
      this.#count('mended');
    }
    return outcome;
  }

  /** Without a fault, only a node that a paused backup waits for may fail a run. */
  async #backUp(task: Task, trigger: 'manual' | 'retry' = 'manual') {
    const { error, tag } = await this.#run(task, { trigger });
    if (error) expect(error.message).toMatch(/^cannot resume .* the node is down$/);
    return error ? undefined : tag;
  }

  #wrongFiles() {
    return this.#buckets.flatMap((objects) =>
      [...new Set(finalManifests(objects).map(({ tag }) => tag))].flatMap((tag) =>
        this.world.wrongFiles(tag, objects),
      ),
    );
  }

  async #damage(n: number, how: string, isFound: boolean) {
    const uses = this.#buckets.flatMap((objects, position) =>
      finalManifests(objects).flatMap((manifest) =>
        filesOf(objects, manifest)
          .filter(({ isComponent, bytes }) => isComponent && bytes?.length)
          .map((file) => ({
            ...manifest,
            ...file,
            objects,
            storage: Object.values(LOCATIONS)[position]!,
          })),
      ),
    );
    const victim = choose(
      uses.sort((a, b) => this.#order(a).localeCompare(this.#order(b))),
      n,
    );
    if (!victim) return;
    const { objects, key, storage, hostId } = victim;
    const { bytes } = objects.get(key)!;
    const users = uses.filter((use) => use.key === key);
    if (users.some(({ tag, plainKey }) => this.#spoilt.has(`${tag} ${plainKey}`))) return;
    this.#hasLostVersion ||= how === 'lose' && key !== victim.plainKey;
    if (how === 'lose') objects.delete(key);
    else
      objects.get(key)!.bytes =
        how === 'flip' ? Buffer.from(bytes.map((byte) => byte ^ 0x80)) : bytes.subarray(1);

    const tags = users.map(({ tag }) => tag);
    for (const { tag, plainKey } of users)
      this.#spoilt.set(`${tag} ${plainKey}`, { isFound, storedKey: key });
    if (!isFound) return;
    const finding = { storage, hostId, key, problem: 'is bad', inContent: how === 'flip', tags };
    await this.world.server.findings.record(this.world.clusterId, finding);
  }

  // Host IDs are random, and a seed must always choose the same file.
  #order({ hostId, tag, path }: { hostId: string; tag: string; path: string }) {
    return `${this.world.allNodes.findIndex((node) => node.hostId === hostId)} ${tag} ${path}`;
  }

  async #check() {
    const states = await this.world.states(this.#query);
    const wrong = new Set(
      this.#wrongFiles()
        .filter(({ tag }) => tag in states)
        .map(({ tag, plainKey }) => `${tag} ${plainKey}`),
    );
    for (const file of wrong) {
      expect(this.#spoilt.has(file), `${file} is not what its snapshot held`).toBe(true);
      if (this.#spoilt.get(file)?.isFound) expect(states[file.split(' ')[0]!]).not.toBe('complete');
    }
    if (this.#keys && !this.#hasLostVersion)
      expect(this.#buckets.flatMap(underOtherKeys)).toEqual([]);
    for (const file of this.#spoilt.keys()) if (!wrong.has(file)) this.#spoilt.delete(file);

    for (const [tag, state] of Object.entries(this.#states)) {
      if (state === 'complete' && !(tag in states) && !this.#deleted.has(tag))
        this.#checkExpiry(tag, states);
    }
    this.#states = states;
    if (
      this.#buckets.some((objects) => [...objects.keys()].some((key) => /\.sm_\d+UTC$/.test(key)))
    )
      this.#count('versioned');
    if (
      this.#buckets.some((objects) =>
        [...objects.keys()].some((key) => key.includes('/withdrawn_')),
      )
    )
      this.#count('purge cut off');
  }

  #checkExpiry(tag: string, states: Record<string, string>) {
    const task = this.#taskOf.get(tag)!;
    const newer = Object.keys(states).filter(
      (other) => other > tag && this.#taskOf.get(other) === task && states[other] === 'complete',
    );
    const needed = task.deleted ? 0 : Number(task.properties.retention ?? 1);
    expect(newer.length, `${tag} was purged`).toBeGreaterThanOrEqual(needed);
    this.#count('expired');
  }

  async #finish() {
    const { world } = this;
    for (const node of world.nodes) node.up = true;
    world.clock.advance(2 * DAY);
    await world.server.journal.sweep(world.server.cluster);
    expect(await this.#backUp(this.#tasks[0]!)).toBeDefined();
    await this.#check();
    await world.backUp(this.#purger);
    await this.#check();
    expect(Object.values(this.#states)).not.toContain('unfinished');
    expect(this.#buckets.flatMap(unreferencedKeys)).toEqual([]);
    expect(await world.localSnapshots()).toEqual([]);
    expect(await world.server.journal.outstanding(world.clusterId)).toEqual([]);
  }

  #count(name: string) {
    this.#seen[name] = (this.#seen[name] ?? 0) + 1;
  }
}
