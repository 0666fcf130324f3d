import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { shellWord } from '../../../common/text/suggested-command.ts';
import { waitUntil } from '../../../sandbox/wait-until.ts';
import { runSctool, SCTOOL } from '../../cli/support/run-sctool.ts';
import { completeBackups } from '../../faults/checks.ts';
import { startDeployment, useDeployment } from '../../support/deployment.ts';
import {
  backUp,
  copyBucket,
  createShop,
  editJson,
  ORDERS,
  outstanding,
  refusal,
  schemaOf,
  SMALL,
  startAgain,
} from './shop.ts';

const d = useDeployment({ nodes: 2, scylla: SMALL });
const CARTS = 'shop.carts';
const ONCE = ['--restore-tables', '-r', '0'];
let rows: Record<string, string>;
let backup: Awaited<ReturnType<typeof backUp>>;
let bucket: ReturnType<typeof copyBucket>;

const truncations = () => d.sim.cql.matching(/^TRUNCATE/).map(({ text }) => text);
const truncating = (more: object = {}) => ({
  ...backup,
  restore_tables: true,
  truncate: true,
  keyspace: [ORDERS],
  ...more,
});
const truncateLine = () => [
  'restore',
  '-L',
  backup.location[0]!,
  '-T',
  backup.snapshot_tag,
  '-K',
  ORDERS,
  '--truncate',
  ...ONCE,
];
const refusedStart = async (task: string, query = '') =>
  (await d.api('PUT', `task/${task}/start${query}`)).body?.message;

async function dryRun(properties: object) {
  const { stdout, stderr } = await d.sctool(
    'restore',
    '--dry-run',
    '--json',
    ...Object.entries(properties).map(([key, value]) => `--${key.replaceAll('_', '-')}=${value}`),
  );
  return stdout ? JSON.parse(stdout) : { error: stderr };
}

async function confirmed(more: object = {}) {
  const properties = truncating(more);
  return { ...properties, truncate_tables: (await dryRun(properties)).truncate_tables };
}

async function runPrinted(commands: string[]) {
  for (const command of commands) await d.sctoolOk(...command.split(' ').slice(1), '--yes');
}

/** A restore that has failed at its first load, with the table empty. */
async function failedAtLoad() {
  const stopFailing = d.sim.loads.fail('', { times: Infinity });
  const task = await d.startTask('restore', await confirmed());
  const { progress } = await d.waitForStatus(task, 'ERROR').finally(stopFailing);
  return { task, progress };
}

beforeEach(async () => {
  d.sim.execute('DROP KEYSPACE IF EXISTS shop');
  rows = createShop(d);
  d.sim.createTable(CARTS);
  backup = await backUp(d, { keyspace: ['shop'] });
  // Each test has a bucket of its own, which the restore writes to.
  bucket = copyBucket(d);
  backup.location = bucket.location;
  d.sim.write(ORDERS, { k5: null, k6: 'wrong', fresh: 'row' });
  d.sim.cql.log.length = 0;
});

describe('--truncate', () => {
  test('makes the table equal to the backup, once, and the printed command undoes that', async () => {
    const [before, schema] = [d.sim.rows(ORDERS), schemaOf(d)];
    expect((await d.sctool(...truncateLine())).stderr).toContain('give it with --yes');

    const { code, stdout, stderr } = await d.sctool(...truncateLine(), '--yes', '--wait');

    expect(code, stderr).toBe(0);
    expect(stderr).toContain(`${ORDERS} (ID ${d.sim.tableId(ORDERS).replaceAll('-', '')})`);
    expect(stderr).toMatch(/holds shop.orders as of \S+; writes from then to \S+ \([\d.]+ s\)/);
    expect(stderr).not.toMatch(/has lost|is not empty/);
    await d.expectRows(ORDERS, rows);
    expect([truncations().length, schemaOf(d), await outstanding(d), d.sim.snapshots()]).toEqual([
      1,
      schema,
      [],
      [],
    ]);
    expect(await refusedStart(stdout.trim())).toContain('for one restore only');
    const latest = await dryRun({
      location: backup.location,
      snapshot_tag: 'latest',
      restore_tables: true,
    });
    expect(latest.snapshot_tag).toBe(backup.snapshot_tag);

    await runPrinted([/to undo this restore.*run: (.*)/.exec(stderr)![1]!]);
    await d.expectRows(ORDERS, before);

    const file = join(bucket.root, 'export.json');
    await d.sctoolOk('export', '-f', file);
    const other = await startDeployment({ nodes: 1, register: false });
    const imported = await other.sctool('import', '-f', file);
    expect(imported.stderr).toContain(
      `${stdout.trim()} was not imported: a restore with --truncate`,
    );
    const types = (await other.apiOk('GET', 'tasks?all=true')).map(({ type }: any) => type);
    expect([imported.code, types.includes('backup'), types.includes('restore')]).toEqual([
      0,
      true,
      false,
    ]);
  });

  test.skipIf(spawnSync('script', ['--version']).status !== 0)('asks on a terminal', async () => {
    async function answer(text: string) {
      const line = [process.execPath, SCTOOL, ...truncateLine(), '--wait'].map(shellWord).join(' ');
      const env = {
        ...process.env,
        SCYLLA_MANAGER_API_URL: d.apiUrl,
        SCYLLA_MANAGER_CLUSTER: d.name,
      };
      const child = spawn('script', ['-qec', line, '/dev/null'], { env });
      let output = '';
      child.stdout.on('data', (chunk) => (output += chunk));
      await waitUntil('the question', () => output.includes('Type yes'));
      child.stdin.write(`${text}\n`);
      return (await once(child, 'close'))[0];
    }
    expect([await answer('y'), truncations()]).toEqual([1, []]);
    expect(await answer('yes')).toBe(0);
    await d.expectRows(ORDERS, rows);
  });

  test('refuses what it cannot stand for', async () => {
    const good = await confirmed();
    d.sim.createTable('shop.newer');
    for (const [change, words] of [
      [{ truncate_tables: undefined }, 'truncate_tables: missing'],
      [{ truncate_tables: { [ORDERS]: '0'.repeat(32) } }, 'confirmation does not fit shop.orders'],
      [{ keyspace: [ORDERS, CARTS] }, 'confirmation does not fit shop.carts'],
      [{ keyspace: [] }, 'name the tables'],
      [{ keyspace: [ORDERS, ''] }, 'empty pattern'],
      [{ keyspace: [ORDERS, 'shpo*'] }, 'shpo* matches no table'],
      [{ keyspace: [ORDERS, '!shop.crats'] }, '!shop.crats matches no table'],
      [{ keyspace: ['shop'] }, 'lacks the data of shop.newer'],
      [{ allow_partial: true }, '--allow-partial'],
      [{ restore_schema: true }, 'leave out --restore-schema'],
      [{ truncate: false }, 'only to --truncate'],
    ] as const) {
      expect(await refusal(d, { ...good, ...change })).toContain(words);
    }
    for (const flags of [
      ['--cron', '@daily'],
      ['--start-date', 'now+1h'],
      ['--window', '23:00,06:00'],
    ]) {
      expect((await d.sctool(...truncateLine(), '--yes', ...flags)).stderr).toContain(
        'it runs once',
      );
    }
    expect(truncations()).toEqual([]);
  });

  test('empties a table that was empty in the backup, with a warning', async () => {
    d.sim.write(CARTS, { a: '1' });
    const { run } = await d.runTask(
      'restore',
      await confirmed({ keyspace: [CARTS], no_safety_backup: true }),
    );
    expect(run.notices.join()).toContain('has no rows of shop.carts');
    expect(await completeBackups(d, backup.location[0]!)).not.toContainEqual(
      expect.toSatisfy((tag: string) => tag > backup.snapshot_tag),
    );
    await d.expectRows(CARTS, {});
  });

  test('with --rename, truncates the table that the rows go to', async () => {
    const before = d.sim.rows(ORDERS);
    d.sim.write(CARTS, { a: '1' });
    await d.sctoolOk(...truncateLine(), '--rename', `${ORDERS}=${CARTS}`, '--yes', '--wait');
    await d.expectRows(CARTS, rows);
    await d.expectRows(ORDERS, before);
  });

  test('a dry run names the permission that the role lacks', async () => {
    const locked = await startDeployment({ nodes: 1, scylla: SMALL, login: true });
    locked.sim.createTable(CARTS);
    await backUp(locked);
    locked.sim.execute(`
      CREATE ROLE reader WITH LOGIN = true AND PASSWORD = 'secret';
      GRANT SELECT ON ALL KEYSPACES TO reader`);
    await locked.sctoolOk('cluster', 'update', '--username', 'reader', '--password', 'secret');
    const { stderr } = await locked.sctool(
      'restore',
      '-L',
      locked.location,
      '-T',
      'latest',
      '-K',
      CARTS,
      '--truncate',
      '--dry-run',
      ...ONCE,
    );
    expect(stderr).toContain(`GRANT MODIFY ON TABLE "shop"."carts" TO 'reader'`);
  });

  test('finds a rotten file before it truncates, unless a validation has just read it', async () => {
    await d.runTask('validate_backup', { location: backup.location, read_data: 100 });
    const { run } = await d.runTask('restore', await confirmed());
    expect(run.notices.join()).toContain('is not read again');

    const rotten = copyBucket(d);
    for (const path of rotten.files(/table\/orders\/.*-Data\.db$/))
      writeFileSync(path, readFileSync(path).reverse());
    const task = await d.startTask('restore', await confirmed({ location: rotten.location }));
    expect((await d.waitForStatus(task, 'ERROR')).run.cause).toMatch(
      /nothing was truncated: .*CRC-32/,
    );
    expect(truncations()).toHaveLength(1);
  });

  test('spares a table that was made anew after the confirmation', async () => {
    const gate = d.sim.rest.hold(/POST .*snapshots/);
    const task = await d.startTask('restore', await confirmed({ keyspace: [CARTS] }));
    await gate.reached();
    d.sim.execute(`DROP TABLE ${CARTS}`);
    d.sim.createTable(CARTS);
    gate.release();
    expect((await d.waitForStatus(task, 'ERROR')).run.cause).toContain('confirmation does not fit');
    expect([truncations(), await outstanding(d)]).toEqual([[], []]);
  });

  test('repeats a TRUNCATE until it is acknowledged, and never after a load', async () => {
    d.sim.cql.dropReply(/^TRUNCATE/);
    const { task } = await failedAtLoad();
    expect(truncations()).toHaveLength(2);
    expect((await outstanding(d)).join()).toMatch(
      /shop.orders was truncated and is not yet restored; .* --truncate/,
    );
    expect(await refusedStart(task, '?continue=false')).toContain('has begun to load');
    const during = await backUp(d, { keyspace: ['shop'] });
    expect((await dryRun(truncating(during))).error).toContain(
      'was taken during a restore of shop.orders',
    );

    await startAgain(d, task);

    await d.expectRows(ORDERS, rows);
    expect([truncations().length, await outstanding(d)]).toEqual([2, []]);
  });

  test('a run that continues backs up again, and the undo covers both backups', async () => {
    const before = d.sim.rows(ORDERS);
    const stopDropping = d.sim.cql.dropReply(/^TRUNCATE/, { times: Infinity });
    const task = await d.startTask('restore', await confirmed());
    await d.waitForStatus(task, 'ERROR').finally(stopDropping);
    d.sim.write(ORDERS, { between: 'the runs' });

    const { truncation } = (await startAgain(d, task)).progress;

    await d.expectRows(ORDERS, rows);
    expect([truncation.gaps.length, truncation.undo.length]).toEqual([2, 2]);
    await runPrinted(truncation.undo);
    await d.expectRows(ORDERS, { ...before, between: 'the runs' });
  });

  test('an unfinished restore can be undone, and then never goes on', async () => {
    const before = d.sim.rows(ORDERS);
    const { task, progress } = await failedAtLoad();
    await runPrinted(progress.truncation.undo);
    await d.expectRows(ORDERS, before);
    expect(await outstanding(d)).toEqual([]);
    expect(await refusedStart(task)).toContain("has truncated this restore's tables since");
  });

  test('a second try says how to get back what the first one truncated', async () => {
    const { progress } = await failedAtLoad();
    const { run } = await d.runTask('restore', await confirmed());
    expect(run.notices.join()).toContain(
      `to get back what it held, run: ${progress.truncation.undo[0]}`,
    );
  });

  test('a first try that failed before its TRUNCATE does not go on after a second', async () => {
    const mend = d.sim.rest.fail('POST /storage_service/snapshots', { times: Infinity });
    const first = await d.startTask('restore', await confirmed());
    await d.waitForStatus(first, 'ERROR').finally(mend);

    await d.runTask('restore', await confirmed({ no_safety_backup: true }));

    expect(await refusedStart(first)).toContain("has truncated this restore's tables since");
  });

  test("an earlier restore's retry does not bring the mistake back", async () => {
    const { snapshot_tag } = await backUp(d, { keyspace: ['shop'], location: backup.location });
    const properties = await confirmed({ no_safety_backup: true });
    const stopFailing = d.sim.loads.fail('', { times: Infinity });
    const gate = d.sim.cql.hold(/^TRUNCATE/);
    const earlier = await d.startTask(
      'restore',
      { ...backup, snapshot_tag, restore_tables: true, keyspace: [ORDERS] },
      { schedule: { num_retries: 1, retry_wait: '2s' } },
    );
    await d.waitFor(earlier, ({ run }) => run.status !== 'NEW');
    const task = await d.startTask('restore', properties);
    await gate.reached().finally(stopFailing);
    const failed = (await d.progress(earlier)).run.id;
    gate.release();
    await d.waitForStatus(task, 'DONE');

    const { run } = await d.waitFor(
      earlier,
      ({ run }) => run.id !== failed && ['DONE', 'ERROR'].includes(run.status),
    );

    await d.expectRows(ORDERS, rows);
    expect(run.cause).toContain('has truncated tables of this restore since');
    await startAgain(d, earlier);
  });

  test("warns of another cluster's backup", async () => {
    const staging = await d.addCluster({ nodes: 1, scylla: SMALL });
    staging.sim.createTable(CARTS);
    const location = [`${backup.location[0]}/staging`];
    await backUp(staging, { location });
    const { warnings } = await dryRun(
      truncating({ location, snapshot_tag: 'latest', keyspace: [CARTS] }),
    );
    expect(warnings.join()).toContain(`is of another cluster, ${staging.id}`);
  });

  test('a rollback says how to get the rows back', async () => {
    const { progress } = await failedAtLoad();
    const { run } = await d.runTask('restore', { rollback: true });
    expect(run.notices.join()).toContain(
      `to get back what it held, run: ${progress.truncation.undo[0]}`,
    );
    expect(await outstanding(d)).toEqual([]);
  });
});

describe('--at', () => {
  /** Dates the backup's snapshots back, as all its manifests record them. */
  function setTimes(tag: string, times: string) {
    for (const path of bucket.files(RegExp(`${tag}_manifest\\.json\\.gz$`))) {
      editJson(path, (text) =>
        text
          .replace(/,"snapshot_began":"[^"]*","snapshot_ended":"[^"]*"/g, times)
          .replace(/"taken_at":"[^"]*"/, '"taken_at":"2020-03-07T13:00:00Z"'),
      );
    }
  }
  const at = (time: string, more = {}) =>
    dryRun({
      location: backup.location,
      at: time,
      restore_tables: true,
      keyspace: ORDERS,
      ...more,
    });

  test('goes by the end of the last snapshot, with a margin', async () => {
    setTimes(
      backup.snapshot_tag,
      ',"snapshot_began":"2020-03-07T13:00:01Z","snapshot_ended":"2020-03-07T13:00:05Z"',
    );
    expect((await at('2020-03-07T13:00:07Z')).error).toContain(
      'serves times from 2020-03-07T13:00:08',
    );
    expect((await at('2020-03-07 14:00:08', { timezone: 'Europe/Warsaw' })).snapshot_tag).toBe(
      backup.snapshot_tag,
    );
    expect((await at('now+1h')).error).toContain('is in the future');
    expect((await at('now', { snapshot_tag: 'latest' })).error).toContain('give only one');

    const options = {
      apiUrl: d.apiUrl,
      env: { TZ: 'Europe/Warsaw', SCYLLA_MANAGER_CLUSTER: d.name },
    };
    const line = [
      'restore',
      '-L',
      backup.location[0]!,
      '--at',
      '2020-03-07 14:02',
      '-K',
      ORDERS,
      ...ONCE,
    ];
    const point =
      /Data as of:\t07 Mar 20 14:00:01 \S+ \(2020-03-07T13:00:01Z\)\nNot in it:\tup to 1m59s of writes before 07 Mar 20 14:02:00/;
    expect((await runSctool([...line, '--dry-run'], options)).stdout).toMatch(point);
    const { stdout, stderr } = await runSctool([...line, '--wait'], options);
    expect(stderr).toMatch(point);
    expect((await runSctool(['progress', stdout.trim()], options)).stdout).toMatch(point);
  });

  test("goes by the tag if the nodes' clocks are behind it", async () => {
    setTimes(
      backup.snapshot_tag,
      ',"snapshot_began":"2020-03-07T12:59:30Z","snapshot_ended":"2020-03-07T12:59:31Z"',
    );
    expect((await at('2020-03-07T12:59:50Z')).error).toContain(
      'serves times from 2020-03-07T13:00:03',
    );
  });

  test('passes over safety backups', async () => {
    await d.runTask('restore', await confirmed());
    const doneAt = Date.now();
    await waitUntil('the margin for clocks to pass', () => Date.now() > doneAt + 3000);
    expect((await at('now')).snapshot_tag).toBe(backup.snapshot_tag);
  });

  test('is cautious with a backup that records no times', async () => {
    setTimes(backup.snapshot_tag, '');
    expect((await at('2020-03-07T13:09:00Z')).error).toContain(
      'no complete backup whose snapshots ended before',
    );
    const { recovery_point, warnings } = await at('2020-03-07T13:11:00Z');
    expect(recovery_point.estimated).toBe(true);
    expect(warnings.join()).toContain('only a lower bound');
  });
});
