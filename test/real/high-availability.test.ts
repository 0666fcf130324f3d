import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFailed, onTestFinished } from 'vitest';
import { connectCql } from '../../sandbox/launcher/cql-client.ts';
import { Daemon, runProgram } from '../../sandbox/launcher/programs.ts';
import { startDatabase } from '../../sandbox/launcher/start-database.ts';
import { reserveAddresses } from '../../sandbox/loopback.ts';
import { serverConfig } from '../../server/config.ts';
import { openCqlState } from '../../server/store/cql/cql-state.ts';
import type { SharedState } from '../../server/store/shared-state.ts';
import { defineCollection } from '../../server/store/store.ts';
import { storeContract } from '../server/store/store-contract.ts';
import { startDeployment, waitUntil } from '../support/deployment.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { silentLog } from '../support/in-process-agent.ts';

const directory = mkdtempSync(join(tmpdir(), 'drydock-ha-'));
const login = { user: 'cassandra', password: 'cassandra' };
let cassandra: Awaited<ReturnType<typeof startDatabase>>;
let cql: Awaited<ReturnType<typeof connectCql>>;

beforeAll(async () => {
  cassandra = await startDatabase({
    engine: 'cassandra',
    datacenters: { dc1: 1 },
    login: true,
    directory,
  });
  cql = await connectCql(cassandra.nodes[0], cassandra.credentials);
});
afterAll(async () => {
  await cql?.shutdown();
  await cassandra?.stop();
  rmSync(directory, { recursive: true, force: true });
});

const database = (keys: object = {}) => ({
  hosts: [cassandra.nodes[0].cqlAddress],
  ...login,
  ...keys,
});

describe('the CQL store', () => {
  const clock = new FakeClock();
  const notes = defineCollection<number>('notes');
  const open = (keys: object = {}) =>
    openCqlState(
      serverConfig.parse({ database: database({ keyspace: 'Contract', timeout: '1m', ...keys }) }),
      clock,
      silentLog,
    );
  let state: SharedState;
  let latestEpoch = 0;
  /** Its holder never doubts it, so only the database can refuse a write. */
  const mandate = (epoch = ++latestEpoch) => ({
    stateId: '',
    epoch,
    assertHeld() {},
    confirm: async () => {},
    forfeit: (reason) => new Error(reason),
  });
  beforeAll(async () => void (state = await open()));
  afterAll(() => state?.close());

  storeContract(async () => {
    const store = await state.takeOver(mandate());
    for (const partition of ['p', 'p2', 'q']) {
      for (const name of ['notes', 'others']) await store.clear(defineCollection(name), partition);
    }
    return { open: () => state.takeOver(mandate()), passTime: async (ms) => clock.advance(ms) };
  });

  it('refuses every write of an older epoch, and its return', async () => {
    const earlier = mandate();
    const old = await state.takeOver(earlier);
    await old.put(notes, 'p', 'k', 1);
    const current = await state.takeOver(mandate());
    const writes = [
      old.delete(notes, 'p', 'k'),
      old.clear(notes, 'p'),
      ...Array.from({ length: 100 }, (_, n) => old.put(notes, `untouched ${n}`, 'k', 2)),
      state.takeOver(earlier),
    ];
    await Promise.all(writes.map((write) => expect(write).rejects.toThrow('refuses its epoch')));
    await expect(state.reader.put(notes, 'p', 'k', 3)).rejects.toThrow('does not lead');
    const left = [];
    for await (const record of current.dump()) left.push(record);
    expect(left).toMatchObject([{ key: 'k', value: 1 }]);
  });

  it('gives the lease to one claimant, and lets only that epoch renew or release it', async () => {
    const holder = { name: 'a', leaseMs: 1000 };
    const free = await state.readLease();
    expect([await state.claim(free, 5, holder), await state.claim(free, 6, holder)]).toEqual([
      true,
      false,
    ]);
    const claimed = await state.readLease();
    expect([await state.renew(5, 1), await state.renew(4, 2)]).toEqual([true, false]);
    expect(await state.claim(claimed, 6, holder)).toBe(false);
    await state.release(4);
    expect(await state.readLease()).toMatchObject({ epoch: 5, beat: 1, holder });
    await state.release(5);
    expect((await state.readLease()).holder).toBeUndefined();
  });

  it('names the key to change when the login or the datacenter is wrong', async () => {
    await expect(open({ password: 'wrong' })).rejects.toMatchObject({
      kind: 'invalid',
      message: expect.stringContaining('set database.user and database.password'),
    });
    await expect(open({ local_dc: 'elsewhere' })).rejects.toThrow('check database.local_dc');
  });

  it("refuses a newer release's tables untouched", async () => {
    await cql.execute('UPDATE "Contract".drydock_lease SET format = 2 WHERE id = 0');
    onTestFinished(async () => {
      await cql.execute('UPDATE "Contract".drydock_lease SET format = 1 WHERE id = 0');
    });
    const everything = async () => [
      (await cql.execute('SELECT JSON * FROM "Contract".drydock_lease')).rows,
      (await cql.execute('SELECT JSON * FROM "Contract".drydock_records')).rows,
    ];
    const before = await everything();
    const seen = { stateId: '', epoch: Number(JSON.parse(before[0][0]['[json]']).epoch), beat: 1 };
    await expect(open()).rejects.toThrow('written by a newer release (format 2');
    await expect(state.readLease()).rejects.toThrow('written by a newer release (format 2');
    expect(await state.claim(seen, 99, { name: 'old release', leaseMs: 1000 })).toBe(false);
    expect(await everything()).toEqual(before);
  });
});

it('moves a server into a keyspace, survives a killed and a paused leader, and moves back', async () => {
  // ScyllaDB Manager's keyspace, with one of its tables.
  await cql.execute(
    "CREATE KEYSPACE scylla_manager WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}",
  );
  await cql.execute('CREATE TABLE scylla_manager.cluster (id int PRIMARY KEY, name text)');
  await cql.execute("INSERT INTO scylla_manager.cluster (id, name) VALUES (1, 'theirs')");

  const key_file = join(directory, 'shared.key');
  const d = await startDeployment({ nodes: 1, serverConfig: { key_file } });
  const rows = { ada: '1815', alan: '1912' };
  d.sim.createTable('shop.people');
  d.sim.write('shop.people', rows);
  d.sim.createTable('shop.bulk');
  const first = d.server;
  const moveState = (to: string) =>
    runProgram('scylla-manager', ['move-state', '--to', to, '-c', first.configFile]);

  await first.stop();
  await first.configure({ database: database() });
  expect(await moveState('database')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Moved \d+ records/),
  });
  await first.start();
  await waitUntil('the first server to lead', () => first.log().includes('this server leads'));
  expect(first.log()).toContain('the keyspace scylla_manager has one replica');

  const reserved = await reserveAddresses(1);
  const http = `${reserved.addresses[0]}:5080`;
  const second = new Daemon({
    name: 'the second server',
    program: 'scylla-manager',
    configFile: join(directory, 'second.yaml'),
    origin: `http://${http}`,
    config: {
      http,
      prometheus: '',
      data_dir: join(directory, 'second'),
      key_file,
      database: database(),
      high_availability: { lease: '8s' },
    },
  });
  onTestFailed(() => console.error(second.log(25)));
  onTestFinished(() => second.kill().then(() => reserved.release()));
  await (await second.configure()).start();

  const ask = async ({ origin }: Daemon, path: string) => {
    const reply = await fetch(`${origin}/api/v1/cluster/test/${path}`, {
      headers: { connection: 'close' },
    });
    return reply.ok ? ((await reply.json()) as any) : undefined;
  };
  const latest = (server: Daemon, task: string, condition: (latest: any) => boolean) => {
    let found;
    return waitUntil(
      () => `${task}, which stands at ${JSON.stringify(found)}`,
      async () => (found = await ask(server, `task/${task}/latest`)) && condition(found),
      { timeoutMs: 300_000 },
    ).then(() => found);
  };
  const isUploading = ({ progress }) => progress.stage === 'UPLOAD' && progress.uploaded > 0;
  const isDone = ({ run }) => run.status === 'DONE';
  const tags = async (server: Daemon) =>
    (await ask(server, `backups?locations=${d.location}`)).flatMap(({ snapshot_info }) =>
      snapshot_info.map(({ snapshot_tag }) => snapshot_tag),
    );
  /** Four seconds of upload, at 1 MiB/s. */
  const addBulk = () => d.sim.placeSSTable('shop.bulk', d.sim.node(0), randomBytes(4 * 2 ** 20));

  // The leader, on the default lease, is killed in mid-backup.
  addBulk();
  const task = await d.startTask('backup', {
    location: [d.location],
    keyspace: ['shop'],
    rate_limit: ['1'],
    retention: 1,
  });
  const cutOff = await latest(second, task, isUploading);
  await first.kill();
  const killedAt = Date.now();
  const finished = await latest(second, task, isDone);
  const takeoverMs = Date.parse(finished.run.start_time) - killedAt;
  console.info(`resumed ${takeoverMs} ms after the kill, done after ${Date.now() - killedAt} ms`);
  expect(takeoverMs).toBeLessThan(30_000);
  expect(finished.run.id).not.toBe(cutOff.run.id);
  expect(await tags(second)).toEqual([cutOff.progress.snapshot_tag]);

  // The next leader is paused in mid-backup, and wakes when its successor has finished and purged.
  await first.start();
  addBulk();
  await d.apiOk('PUT', `task/${task}/start`);
  const paused = await latest(
    first,
    task,
    (now) => now.run.id !== finished.run.id && isUploading(now),
  );
  process.kill(second.pid, 'SIGSTOP');
  const last = await latest(first, task, isDone);
  expect(last.run.id).not.toBe(paused.run.id);
  const facts = async (server: Daemon) => ({
    tags: await tags(server),
    history: await ask(server, `task/${task}/history`),
    files: readdirSync(d.storageDir, { recursive: true, encoding: 'utf8' }).sort(),
    snapshots: d.sim.snapshots(),
  });
  const before = await facts(first);
  expect(before).toMatchObject({ tags: [paused.progress.snapshot_tag], snapshots: [] });
  process.kill(second.pid, 'SIGCONT');
  await waitUntil('the woken server to try to record its run', () =>
    /cannot record that the run ended.*no longer leads/.test(second.log()),
  );
  expect(await facts(second)).toEqual(before);
  expect(d.agents[0].log().match(/a server has taken the lead/g)).toHaveLength(3);

  await second.stop();
  await first.stop();
  expect((await moveState('file')).code).toBe(0);
  await expect(first.start()).rejects.toThrow('the state was moved to the file');
  await first.configure({ database: { hosts: [] } });
  await first.start();
  expect(await facts(first)).toEqual(before);
  d.sim.execute('TRUNCATE shop.people');
  await d.runTask('restore', {
    location: [d.location],
    snapshot_tag: before.tags[0],
    keyspace: ['shop.people'],
    restore_tables: true,
  });
  await d.expectRows('shop.people', rows);
  expect((await cql.execute('SELECT name FROM scylla_manager.cluster')).rows).toMatchObject([
    { name: 'theirs' },
  ]);
});
