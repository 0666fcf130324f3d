import { readFileSync, rmSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { beforeEach, expect, it, onTestFinished } from 'vitest';
import { startDeployment, useDeployment, type Deployment } from '../../support/deployment.ts';
import {
  backUp,
  BOTH,
  copyBucket,
  createShop,
  ORDERS,
  ORDERS_GC,
  outstanding,
  SMALL,
  startAgain,
} from './shop.ts';
import { fillTable, loseOneInTwenty, numberedRows } from './sampled-tables.ts';

const d = useDeployment({ scylla: SMALL });
const keyspace = ['shop'];
const SAMPLE_READ = /^SELECT token\(/;

beforeEach(() => void d.sim.execute('DROP KEYSPACE IF EXISTS shop'));

const noticesOf = ({ run }: any): string => (run.notices ?? []).join('\n');
const metricsOf = async ({ sandbox }: Deployment) => (await fetch(sandbox.metricsUrl)).text();

it('finds every sampled row of a table and its view, and stores no key or value', async () => {
  createShop(d);
  d.sim.write(ORDERS, numberedRows(2000));
  const backup = await backUp(d, { keyspace });
  const [file] = copyBucket(d).files(new RegExp(`samples/.*${backup.snapshot_tag}`));
  const text = gunzipSync(readFileSync(file!)).toString();
  expect(text + d.logs(1000)).not.toMatch(/secret-/);
  d.sim.execute('DROP KEYSPACE shop');

  const { task, progress, run } = await d.runTask('restore', { ...backup, ...BOTH });

  const { tables, rows_checked, rows_found } = progress.verification;
  expect(tables).toMatchObject([
    // All its columns are in its key, so it has no write times.
    { table: 'by_value', result: 'not_verified' },
    { table: 'orders', result: 'verified' },
  ]);
  expect(tables[1].rows_checked).toBeGreaterThan(200);
  expect(rows_found).toBe(rows_checked);
  expect(noticesOf({ run })).not.toContain('verified');
  expect(await d.sctoolOk('progress', task)).toContain(`Rows found:\t${rows_found}`);
  expect(await metricsOf(d)).toMatch(
    new RegExp(`restore_rows_found\\{.*table="orders"\\} ${tables[1].rows_found}\\b`),
  );

  await d.sctoolOk('backup', 'delete', '-L', d.location, '-T', backup.snapshot_tag);
  expect(copyBucket(d).files(new RegExp(backup.snapshot_tag))).toEqual([]);
});

it('ends a restore that silently loses rows in ERROR, with all put back, until --skip-verify', async () => {
  createShop(d);
  d.sim.write(ORDERS, numberedRows(2000));
  const backup = await backUp(d, { keyspace });
  d.sim.execute(`TRUNCATE ${ORDERS}`);
  loseOneInTwenty(d);

  const task = await d.startTask(
    'restore',
    { ...backup, restore_tables: true },
    { schedule: { num_retries: 3 } },
  );
  const failed = await d.waitForStatus(task, 'ERROR');

  expect(failed.run.cause).toMatch(/\d+ of \d+ sampled rows of shop.orders are missing or wrong/);
  expect(noticesOf(failed)).toMatch(/sampled rows of shop.by_value are missing or wrong \(\d+%\)/);
  expect(
    (await d.apiOk('GET', `tasks?task_id=${task.split('/')[1]}`))[0].next_activation,
  ).toBeNull();
  expect(await outstanding(d)).toEqual([]);
  expect(d.sim.tombstoneGc(ORDERS)).toEqual(ORDERS_GC);
  await startAgain(d, task, 'ERROR');

  await d.sctoolOk(.../"sctool (restore update [^"]*)"/.exec(failed.run.cause)![1]!.split(' '));
  expect(noticesOf(await startAgain(d, task))).toContain('not verified');
});

it("does not take a failed load's rows for rows that the table had", async () => {
  fillTable(d, ORDERS, 2000);
  const backup = await backUp(d, { keyspace });
  d.sim.execute(`TRUNCATE ${ORDERS}`);
  loseOneInTwenty(d);
  const mend = d.sim.loads.dropReply('', { times: Infinity });
  const task = await d.startTask('restore', { ...backup, restore_tables: true });
  expect((await d.waitForStatus(task, 'ERROR')).run.cause).not.toContain('sampled rows');
  expect(d.sim.rows(ORDERS)).not.toEqual({});
  mend();

  const { run } = await startAgain(d, task, 'ERROR');

  expect(run.cause).toMatch(/sampled rows of shop.orders are missing or wrong/);
});

it.each([
  ['had rows', /was not empty.*sctool restore .* -K shop.orders --restore-tables --truncate/],
  ['had only deletions, in memory', /was not empty/],
  ['is written to', /was written to during the restore/],
  ['is restored with --allow-partial', /--allow-partial was given/],
])('only warns of missing rows in a table that %s', async (situation, warning) => {
  const rows = fillTable(d, ORDERS, 2000);
  const backup = await backUp(d, { keyspace });
  const deleteSome = () =>
    d.sim.write(
      ORDERS,
      Object.fromEntries(
        Object.keys(rows)
          .slice(0, 300)
          .map((key) => [key, null]),
      ),
    );
  if (situation !== 'had rows') d.sim.execute(`TRUNCATE ${ORDERS}`);
  if (situation.startsWith('had')) deleteSome();
  else if (situation === 'is written to') onTestFinished(d.sim.loads.on(deleteSome));
  else loseOneInTwenty(d);

  const allow_partial = situation.includes('partial');
  const outcome = await d.runTask('restore', { ...backup, restore_tables: true, allow_partial });

  expect(noticesOf(outcome)).toMatch(/\d+ of \d+ sampled rows of shop.orders are missing/);
  expect(noticesOf(outcome)).toMatch(warning);
});

it('says so if later values hide the restored ones', async () => {
  const rows = fillTable(d, ORDERS, 100);
  const backup = await backUp(d, { keyspace });
  d.sim.write(ORDERS, Object.fromEntries(Object.keys(rows).map((key) => [key, 'bad'])));

  const outcome = await d.runTask('restore', { ...backup, restore_tables: true });

  expect(noticesOf(outcome)).toMatch(
    /(\d+) of \1 sampled rows of shop.orders keep values .*--truncate/,
  );
});

it('keeps no sample of a row that changes around the snapshot, and reads none while balancing is paused', async () => {
  const rows = fillTable(d, ORDERS, 600, { tablets: true });
  const doomed = Object.fromEntries(
    Object.keys(rows)
      .slice(0, 300)
      .map((key) => [key, null]),
  );
  const balancing: boolean[] = [];
  onTestFinished(
    d.sim.cql.on(({ text }) => {
      if (SAMPLE_READ.test(text)) balancing.push(d.sim.balancing);
    }),
  );
  const gate = d.sim.rest.hold('POST /storage_service/snapshots');
  const taking = backUp(d, { keyspace });
  await gate.reached();
  d.sim.write(ORDERS, doomed);
  gate.release();
  const backup = await taking;
  expect(new Set(balancing)).toEqual(new Set([true]));
  d.sim.execute(`TRUNCATE ${ORDERS}`);

  const { verification } = (await d.runTask('restore', { ...backup, restore_tables: true }))
    .progress;

  expect(verification.tables).toMatchObject([{ result: 'verified' }]);
  expect(verification.rows_found).toBeGreaterThan(50);
});

it('takes weak samples while a node is down, which can only warn', async () => {
  fillTable(d, ORDERS, 2000);
  await d.sim.stopNode(d.sim.node(2));
  const backup = await backUp(d, { keyspace }).finally(() => d.sim.startNode(d.sim.node(2)));
  d.sim.execute(`TRUNCATE ${ORDERS}`);
  loseOneInTwenty(d);

  const outcome = await d.runTask('restore', { ...backup, restore_tables: true });

  expect(noticesOf(outcome)).toMatch(/sampled rows of shop.orders are missing.*a node was down/);
});

it.each(['has samples off', 'could not be read', 'has lost its samples'])(
  'says that the rows were not verified if the backup %s',
  async (situation) => {
    const rows = fillTable(d, ORDERS, 100);
    const mend =
      situation === 'could not be read'
        ? d.sim.cql.fail(SAMPLE_READ, {
            times: Infinity,
            code: 0x2100,
            message: 'no SELECT permission',
          })
        : undefined;
    const samples = situation === 'has samples off' ? 0 : 256;
    const taken = await d
      .runTask('backup', { location: [d.location], keyspace, samples })
      .finally(mend);
    if (mend)
      expect(noticesOf(taken)).toMatch(/shop.orders were not sampled.*no SELECT permission/);
    const { location, files } = copyBucket(d);
    if (situation.includes('lost')) for (const path of files(/samples\/./)) rmSync(path);
    d.sim.execute(`TRUNCATE ${ORDERS}`);

    const { snapshot_tag } = taken.progress;
    const outcome = await d.runTask('restore', { location, snapshot_tag, restore_tables: true });

    expect(noticesOf(outcome)).toContain('the rows of shop.orders were not verified');
    await d.expectRows(ORDERS, rows);
  },
);

it('gives tables turns within its budget, and samples none that is encrypted at rest', async () => {
  const own = await startDeployment({
    nodes: 1,
    scylla: SMALL,
    serverConfig: { backup: { sample_budget: '1s' } },
  });
  const names = ['shop.a', 'shop.b', 'shop.c', 'shop.secret'];
  own.sim.createTable('shop.secret');
  own.sim.execute(
    "ALTER TABLE shop.secret WITH scylla_encryption_options = {'cipher_algorithm': 'AES/CBC/PKCS5Padding', 'key_provider': 'LocalFileSystemKeyProviderFactory'}",
  );
  own.sim.write('shop.secret', numberedRows(200));
  for (const name of names.slice(0, 3)) fillTable(own, name, 200);
  // No table can be read to its end in time, so each run serves one.
  own.sim.cql.delay(/^SELECT token\(.* > \?/, 200);

  const first = await own.runTask('backup', { location: [own.location], keyspace });
  const runs = [
    first,
    await startAgain(own, first.task),
    await startAgain(own, first.task),
    await startAgain(own, first.task),
  ];

  const read = own.sim.cql
    .matching(SAMPLE_READ)
    .map(({ text }) => /FROM "shop"\."(\w+)"/.exec(text)![1]);
  expect([...new Set(read)]).toEqual(['a', 'b', 'c', 'secret']);
  expect(first.progress.samples.waiting).toBe(3);
  expect(runs[3]!.progress.samples.tables).toBe(0);
  expect(noticesOf(runs[3])).toMatch(/shop.secret were not sampled.*encrypted at rest/);
});

it('gives a table whose second reading ran out of time the next turn', async () => {
  const own = await startDeployment({
    nodes: 1,
    scylla: SMALL,
    serverConfig: { backup: { sample_budget: '3s' } },
  });
  fillTable(own, 'shop.a', 1);
  fillTable(own, 'shop.b', 40);
  own.sim.cql.delay(/^SELECT token\(.*"shop"\."b".* = \?/, 1000);

  const { progress } = await own.runTask('backup', { location: [own.location], keyspace });

  expect(progress.samples).toMatchObject({ waiting: 1 });
});
