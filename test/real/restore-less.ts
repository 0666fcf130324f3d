// Cases of lived-in.test.ts: nodes that take their twins' files. Each is judged by the replicas' rows.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { JOLOKIA_USER } from '../../sandbox/cassandra/node-files.ts';
import { startAgain } from '../e2e/restore/shop.ts';
import { flush } from '../histories/node-steps.ts';
import {
  backUp,
  count,
  countOn,
  createKeyspace,
  d,
  keyValueTable,
  restoreOk,
  run,
} from './lived-in.ts';

const replication = (factors: string) =>
  `replication = {'class': 'NetworkTopologyStrategy', ${factors}}`;
const restoreOf = (snapshot_tag: string, more: object = {}) => ({
  location: [d.location],
  snapshot_tag,
  restore_tables: true,
  ...more,
});

async function restoreTables(tag: string, more?: object) {
  const { progress, run } = await d.runTask('restore', restoreOf(tag, more));
  return {
    tables: progress.keyspaces[0].tables,
    progress,
    notices: (run.notices ?? []).join('\n'),
  };
}

/** A node with more compactions pending than this refuses to repair. */
function setRepairThreshold(value: number) {
  const attribute = 'RepairPendingCompactionRejectThreshold';
  const mbean = 'org.apache.cassandra.db:type=RepairService';
  return Promise.all(
    d.cassandra.nodes.map((node) =>
      fetch(node.jolokiaUrl, {
        method: 'POST',
        headers: {
          authorization: `Basic ${btoa(`${JOLOKIA_USER}:${node.settings.jolokiaPassword}`)}`,
        },
        body: JSON.stringify({ type: 'write', mbean, attribute, value }),
      }),
    ),
  );
}

/** A stopped restore that has loaded some of three rows. It will go on with the strategy `auto`. */
async function stopHalfway(keyspace: string, strategy: string) {
  await createKeyspace(keyspace, { dc2: 1 });
  await run(`CREATE TABLE ${keyspace}.t (k int PRIMARY KEY, v blob)`);
  for (const k of [1, 2, 3]) {
    await d.cql(`INSERT INTO ${keyspace}.t (k, v) VALUES (?, ?)`, [k, randomBytes(1_500_000)]);
    await flush(d.cassandra.nodes[2]!, keyspace);
  }
  const tag = await backUp(keyspace);
  await run(`TRUNCATE ${keyspace}.t`);
  const slowly = { strategy, batch_size: 1, parallel: 1, rate_limit: ['1'] };
  const task = await d.startTask('restore', restoreOf(tag, slowly));
  await d.waitFor(task, ({ progress }) => progress?.restored > 0);
  await d.apiOk('PUT', `task/${task}/stop`);
  await d.waitForStatus(task, 'STOPPED');
  await d.sctoolOk('restore', 'update', task, '--rate-limit', '0', '--strategy', 'auto');
  return task;
}

export function adoptionCases() {
  it('adopts what it can, says why not the rest, and repairs what a replica had missed', async () => {
    await createKeyspace('twins');
    const rows = await keyValueTable('twins.plain', 30);
    await keyValueTable('twins.logged', 1, 'WITH cdc = true');
    await run(
      "CREATE INDEX ON twins.plain (value) USING 'sai'",
      'CREATE TABLE twins.hits (key text PRIMARY KEY, n counter)',
      "UPDATE twins.hits SET n = n + 7 WHERE key = 'a'",
    );
    await d.database.missWrites(d.nodes[1]!, async () => {
      await d.cql("INSERT INTO twins.plain (key, value) VALUES ('late', 'v3')", [], {
        consistency: 1,
      });
    });
    // A sample's read would mend the row.
    const backup = await d.runTask('backup', {
      location: [d.location],
      keyspace: ['twins'],
      samples: 0,
    });
    const tag = backup.progress.snapshot_tag;
    await run('DROP KEYSPACE twins');

    const dryRun = ['--restore-schema', '-K', 'twins', '--dry-run'];
    const plan = await restoreOk(tag, ...dryRun);
    expect(plan).toMatch(/Adopted without streaming, since .*\n.*twins.plain/);
    expect(plan).toMatch(/Streamed, since .* counters:\n.*twins.hits/);
    expect(plan).toMatch(/Streamed, since .* change log:\n.*twins.logged/);
    expect(await restoreOk(tag, ...dryRun, '--strategy', 'stream')).toMatch(
      /Streamed, since the strategy is stream:\n.*all tables/,
    );
    const { tables, progress } = await restoreTables(tag, {
      keyspace: ['twins'],
      restore_schema: true,
      skip_verify: true,
    });

    await d.expectRows('twins.plain', { ...rows, late: 'v3' });
    expect(await count("twins.plain WHERE value = 'v3'")).toBe(2);
    const plain = tables.find(({ table }: any) => table === 'plain');
    expect(plain).toMatchObject({ load: 'adopt', adopted: plain.size });
    expect(progress.repair_progress.tables).toMatchObject([{ table: 'plain' }]);
  });

  it.each([
    ['part', "'dc1': 1, 'dc2': 1", /refused to adopt some files/],
    ['none', "'dc1': 2", /^(?!.*refused)/s],
  ])('streams the files of a node that owns %s of their rows', async (name, factors, notice) => {
    const keyspace = `owns_${name}`;
    await createKeyspace(keyspace, { dc1: 1 });
    await run(
      `ALTER KEYSPACE ${keyspace} WITH ${replication(name === 'part' ? "'dc1': 2" : "'dc2': 1")}`,
    );
    const rows = await keyValueTable(`${keyspace}.t`, 200);
    // Neither a repair nor a cleanup follows.
    await run(`ALTER KEYSPACE ${keyspace} WITH ${replication(factors)}`);
    const tag = await backUp(keyspace);
    await run(`TRUNCATE ${keyspace}.t`);

    expect((await restoreTables(tag)).notices).toMatch(notice);
    await d.expectRows(`${keyspace}.t`, rows);
  });

  it('loads a table again whose replicas change after files were adopted', async () => {
    const task = await stopHalfway('shifting', 'auto');
    await run(`ALTER KEYSPACE shifting WITH ${replication("'dc1': 2")}`);

    const { run: last } = await startAgain(d, task);
    expect(last.notices.join()).toContain('changed after files were adopted');
    expect([await countOn(0, 'shifting.t'), await countOn(1, 'shifting.t')]).toEqual([3, 3]);
  });

  it('adopts only the rest of what was begun by streaming', async () => {
    const task = await stopHalfway('mixed', 'stream');
    const { restored } = (await d.progress(task)).progress;

    const [table] = (await startAgain(d, task)).progress.keyspaces[0].tables;
    expect(table.restored).toBe(table.size);
    expect(table.adopted ?? 0).toBeLessThanOrEqual(table.size - restored);
    expect(await countOn(2, 'mixed.t')).toBe(3);
  });

  it('streams the files that their own node cannot stage', async () => {
    await createKeyspace('unstaged');
    const rows = await keyValueTable('unstaged.t', 20);
    const tag = await backUp('unstaged');
    await run('TRUNCATE unstaged.t');
    const schedule = { num_retries: 0, start_date: '2100-01-01T00:00:00Z' };
    const task = await d.startTask('restore', restoreOf(tag), { schedule });
    // A file, where the agent wants to make the task's directory.
    const staging = join(d.cassandra.nodes[1]!.settings.directory, 'drydock-staging');
    mkdirSync(staging, { recursive: true });
    writeFileSync(join(staging, task.split('/')[1]!), '');

    await d.sctoolOk('start', task, '--wait');
    expect((await d.progress(task)).run.notices.join()).toContain('their own node could not load');
    await d.expectRows('unstaged.t', rows);
  });

  it('streams a table whose repair the nodes refuse', async () => {
    await createKeyspace('unrepaired');
    const rows = await keyValueTable('unrepaired.t', 20);
    const tag = await backUp('unrepaired');
    await run('TRUNCATE unrepaired.t');
    await setRepairThreshold(-1);
    const { tables, notices } = await restoreTables(tag).finally(() =>
      setRepairThreshold(2 ** 31 - 1),
    );
    expect(notices).toContain('since the repair of adopted files failed');
    expect(tables).toMatchObject([{ load: 'stream', load_reason: 'its repair failed' }]);
    await d.expectRows('unrepaired.t', rows);
  });

  it('keeps adopted files for the next repair if they cannot be streamed instead', async () => {
    await createKeyspace('kept');
    await run('CREATE TABLE kept.t (k int PRIMARY KEY, v blob)');
    await d.cql('INSERT INTO kept.t (k, v) VALUES (1, ?)', [randomBytes(1_500_000)]);
    const tag = await backUp('kept');
    await run('TRUNCATE kept.t');
    await setRepairThreshold(-1);
    const slowly = restoreOf(tag, { parallel: 1, rate_limit: ['1'] });
    const task = await d.startTask('restore', slowly, { schedule: { num_retries: 0 } });
    await d.waitFor(task, ({ progress }) => ['DATA', 'REPAIR'].includes(progress?.stage));
    // No new plan gets past this, as none gets past disks that are too small for a stream.
    for (const path of readdirSync(d.storageDir, { recursive: true, encoding: 'utf8' }))
      if (path.includes('/schema/') && path.includes(tag)) rmSync(join(d.storageDir, path));
    const failure = await d
      .waitForStatus(task, 'ERROR')
      .finally(() => setRepairThreshold(2 ** 31 - 1));
    expect(failure.run.cause).toContain('they cannot be streamed instead');

    const [table] = (await startAgain(d, task)).progress.keyspaces[0].tables;
    expect(table).toMatchObject({ load: 'adopt', adopted: table.size });
    expect(await countOn(1, 'kept.t')).toBe(1);
  });
}
