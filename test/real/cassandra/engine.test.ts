import { randomBytes } from 'node:crypto';
import { readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createCassandraEngine } from '../../../agent/engine/cassandra/cassandra-engine.ts';
import type { CassandraDatabase } from '../../../sandbox/launcher/cassandra-database.ts';
import { waitUntil } from '../../../sandbox/wait-until.ts';
import { engineContract } from '../../agent/engine/engine-contract.ts';
import { EngineFixture, KEYSPACE } from '../../agent/engine/engine-fixture.ts';

describe.each(['5.0', '4.1'])('the engine of Cassandra %s', (release) => {
  const fixture = new EngineFixture({
    engine: 'cassandra',
    release,
    cassandra: { dataDirectoriesPerNode: 2 },
  });
  engineContract(fixture);

  test('names the config keys when Jolokia refuses the password', async () => {
    const { cassandra } = fixture.database.nodes[0]!.agentConfig as any;
    const engine = createCassandraEngine({ ...cassandra, jolokia_password: 'wrong' });
    await expect(engine.ping()).rejects.toThrow(/refused the login.*jolokia_password/);
  });

  test('a snapshot holds the rows of a flush that is under way', async () => {
    const { table } = await fixture.createTable('flushing');
    const insert = `INSERT INTO ${KEYSPACE}.${table} (key, value) VALUES (?, ?)`;
    // Enough to keep the flush going for a moment.
    for (let row = 0; row < 16; row++)
      await fixture.client.execute(insert, [`${row}`, randomBytes(2 ** 19).toString('hex')]);
    const [node] = (fixture.database as CassandraDatabase).cassandra.nodes;
    const switches = `org.apache.cassandra.metrics:type=Table,keyspace=${KEYSPACE},scope=${table},name=MemtableSwitchCount`;
    const before = await node!.read<number>('Count', switches);
    const flush = fixture.engine.flush(KEYSPACE);
    const hasBegun = async () => (await node!.read<number>('Count', switches)) > before;
    await waitUntil('the flush to begin', hasBegun, { intervalMs: 1 });

    await fixture.engine.takeSnapshot('flushing', KEYSPACE, [table]);

    await flush;
    const [snapshot] = await fixture.snapshots('flushing');
    const names = (await Promise.all(snapshot!.directories.map((path) => readdir(path)))).flat();
    expect(names.join()).toContain('-Data.db');
    await fixture.engine.deleteSnapshot('flushing');
  });

  test('fails loads that Cassandra would skip or only mention in a stack trace', async () => {
    const target = await fixture.createTable('refused');
    const loadAfter = async (harm: (path: string) => Promise<unknown>) => {
      const directory = await fixture.stage();
      for (const name of await readdir(directory)) await harm(join(directory, name));
      return fixture.load({ ...target, mode: 'stream', directory });
    };
    await expect(loadAfter(async (path) => path.endsWith('-Index.db') && rm(path))).rejects.toThrow(
      /has no \S+-Index.db/,
    );
    await expect(loadAfter((path) => rename(path, path.replace('/nb-', '/oa-')))).rejects.toThrow(
      /cannot read the format "oa"/,
    );
    await expect(
      loadAfter(async (path) => path.endsWith('-Statistics.db') && writeFile(path, 'x'.repeat(99))),
    ).rejects.toThrow(/Checksums do not match/);

    expect(await fixture.differences('refused', {})).toEqual(['', '']);
    const staging = await readdir(await fixture.engine.stagingDirectory());
    expect(staging.filter((name) => name.startsWith('.load-'))).toEqual([]);
  });

  test.runIf(release === '5.0')('names an SAI index as a cause of a failed stream', async () => {
    const target = await fixture.createTable('indexed');
    await fixture.client.execute(`CREATE INDEX ON ${KEYSPACE}.indexed (value) USING 'sai'`);
    const load = fixture.load({ ...target, mode: 'stream', directory: await fixture.stage() });
    await expect(load).rejects.toThrow(/Stream failed.*no SAI index/);
  });

  test('aborts a repair that is alone, and never one that would take another with it', async () => {
    const [engine, other] = fixture.engines;
    // Many ranges keep a repair going for long enough.
    const request = await fixture.repairOf('source', 300n);
    const leads = (count: number, node = engine) =>
      waitUntil(`${count} repairs`, async () => (await node.repairs.activeRepairs()) === count, {
        intervalMs: 5,
      });

    const alone = await engine.repairs.repairRanges(request);
    const outcome = alone.finished.catch((error: Error) => error.message);
    await leads(1);
    await waitUntil('the abort', async () => {
      await alone.abort();
      return (await engine.repairs.activeRepairs()) === 0;
    });
    expect(await outcome).toMatch(/^Cassandra's repair \d+ failed: .{10,200}$/);

    const theirs = await other.repairs.repairRanges(request);
    await leads(1, other);
    const ours = await engine.repairs.repairRanges(request);
    const both = Promise.all([ours.finished, theirs.finished]);
    await leads(1);
    expect(await ours.abort()).toBe(false);
    await both;
  });
});
