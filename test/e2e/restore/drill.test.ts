import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { startDeployment, useDeployment, waitUntil } from '../../support/deployment.ts';
import { startReceiver } from '../../support/webhook-receiver.ts';
import { fillTable, loseOneInTwenty, numberedRows } from './sampled-tables.ts';
import {
  backUp,
  CHANGE,
  createShop,
  ORDERS,
  outstanding,
  schemaOf,
  SMALL,
  stagedFiles,
  startAgain,
} from './shop.ts';

const d = useDeployment({ nodes: 2, scylla: { ...SMALL, autoSnapshot: true } });
const KEYSPACES = ['shop', 'metrics'];
let schema: string[];

const reportOf = async (cluster = d) =>
  (await cluster.apiOk('GET', `/report?cluster=${cluster.name}`)).clusters[0];
const drilled = ({ progress }: any) =>
  progress.keyspaces.flatMap(({ tables }: any) => tables.map(({ table }: any) => table));

function expectNoTrace() {
  expect(schemaOf(d)).toEqual(schema);
  expect([...d.sim.snapshots(), ...stagedFiles(d)]).toEqual([]);
}

beforeAll(async () => {
  createShop(d);
  d.sim.execute(`ALTER TABLE ${ORDERS} WITH cdc = {'enabled': 'true'}`);
  d.sim.write(ORDERS, numberedRows(2000));
  fillTable(d, 'metrics.a', 500, { tablets: true });
  fillTable(d, 'metrics.b', 500, { tablets: true });
  d.sim.execute("ALTER TABLE metrics.a WITH tombstone_gc = {'mode': 'repair'}");
  schema = schemaOf(d);
  await backUp(d);
});

it('takes turns with the tables that fit, and names one that never does', async () => {
  const location = [d.location];
  const { tables } = JSON.parse(
    await d.sctoolOk('restore', 'drill', '-L', d.location, '--dry-run', '--json'),
  );
  expect(tables.map(({ table }: any) => table).sort()).toEqual(['a', 'b', 'orders']);
  const max_size = Math.ceil(1.5 * tables.at(-1).size);

  const first = await d.runTask('drill', { location, max_size });
  expect(first.run.notices).toEqual([
    expect.stringMatching(/larger than --max-size.*: shop.orders$/),
  ]);
  expect((await reportOf()).undrilled_tables).toHaveLength(2);
  const second = await startAgain(d, first.task);
  const third = await startAgain(d, first.task);

  expect([...drilled(first), ...drilled(second)].sort((a, b) => a.localeCompare(b))).toEqual([
    'a',
    'b',
  ]);
  expect(drilled(third)).toEqual(drilled(first));
  expect(await d.sctool('report')).toMatchObject({
    stdout: expect.stringContaining('no drill has restored shop.orders yet'),
  });
});

it('restores, verifies and drops copies, and touches nothing else', async () => {
  const [statements, calls] = [d.sim.cql.log.length, d.sim.rest.log.length];

  const { code, stderr } = await d.sctool('restore', 'drill', '-L', d.location, '--wait');

  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/(\d+) of \1 sampled rows found, at .*\/s; an estimate for loading all/);
  const changes = d.sim.cql.log
    .slice(statements)
    .map(({ text }) => text)
    .filter((text) => CHANGE.test(text));
  for (const text of changes) {
    expect(text).toContain('drydock_drill_');
    expect(text).not.toMatch(/cdc|'repair'|INDEX|VIEW|'enabled': true/);
  }
  expect(
    d.sim.rest.log.slice(calls).filter(({ text }) => /balancing|compaction|repair/.test(text)),
  ).toEqual([]);
  expectNoTrace();
  expect(await reportOf()).toMatchObject({ last_drill: { passed: true }, undrilled_tables: [] });
});

it('holds up no backup or repair, which ignore its copies, and leaves none after a crash', async () => {
  const gate = d.sim.loads.hold();
  const task = await d.startTask('drill', { location: [d.location] });
  const { snapshot_tag } = (await gate.reached().then(() => d.progress(task))).progress;

  const backup = await d.runTask('backup', { location: [d.location] });
  const repair = await d.runTask('repair', {});
  const saved = await d.apiOk(
    'GET',
    `backups/schema?location=${d.location}&snapshot_tag=${backup.progress.snapshot_tag}`,
  );
  const seen = [
    backup.progress,
    backup.run,
    repair.progress,
    saved,
    await reportOf(),
    await d.apiOk('GET', `backups?locations=${d.location}`),
  ];
  expect(JSON.stringify(seen)).not.toMatch(/drydock_drill|restoring_tables/);
  expect(
    (await d.sctool('backup', 'delete', '-L', d.location, '-T', snapshot_tag)).stderr,
  ).toContain(`in use by ${task}`);

  await d.apiOk('PUT', `task/${task}/stop`);
  await d.server.kill();
  gate.release();
  await d.server.start();
  await waitUntil('the copies to go', async () => (await outstanding(d)).length === 0);
  expectNoTrace();
  await d.sctoolOk('backup', 'delete', '-L', d.location, '-T', snapshot_tag);
});

it('passes over a backup without a schema, and the report says when no row was found', async () => {
  const location = [`${d.location}/two-tasks`];
  const { snapshot_tag } = await backUp(d, { location, keyspace: ['metrics.b'], samples: 0 });
  await backUp(d, { location, keyspace: ['metrics.b'], skip_schema: true });

  const { progress } = await d.runTask('drill', { location });

  expect(progress.snapshot_tag).toBe(snapshot_tag);
  expect(JSON.stringify((await reportOf()).problems)).toContain('the last drill proves little');
});

it('is made by apply, before the first backup too', async () => {
  const file = join(d.sandbox.directory, 'drills.yaml');
  writeFileSync(
    file,
    `drills:\n  - name: weekly\n    location: ${d.location}/later\n    cron: '@weekly'\n    maxSize: 1G\n    keyspace: [${KEYSPACES.join()}]\n`,
  );
  expect((await d.sctool('apply', '-f', file)).stderr).toContain('nothing to restore yet');
  expect(await d.sctoolOk('apply', '-f', file)).toBe('No changes.\n');
  await d.sctoolOk('restore', 'drill', 'update', 'drill/weekly', '--max-size', '2G');
  expect(await d.sctoolOk('info', 'drill/weekly')).toMatch(/max-size: (2147483648|2GiB)/);
});

it('fails on a silent loss, which counts against the cluster that was backed up until a drill passes', async () => {
  const receiver = await startReceiver();
  const webhooks = [{ name: 'ops', url: receiver.url(), events: ['drill_passed', 'drill_failed'] }];
  const prod = await startDeployment({ nodes: 1, scylla: SMALL, serverConfig: { webhooks } });
  const staging = await prod.addCluster({ nodes: 1, scylla: { ...SMALL, enforceTablets: true } });
  fillTable(prod, ORDERS, 2000);
  const { location } = await backUp(prod);
  const mend = loseOneInTwenty(staging);

  const task = await staging.startTask('drill', { location });
  const { run } = await staging.waitForStatus(task, 'ERROR');

  expect(run.cause).toMatch(/\d+ of \d+ sampled rows of shop.orders are missing/);
  expect(schemaOf(staging).join()).not.toContain('drydock_drill');
  expect((await reportOf(prod)).problems).toContainEqual(
    expect.objectContaining({ area: 'drill', severity: 'critical' }),
  );
  const metrics = await (await fetch(prod.sandbox.metricsUrl)).text();
  expect(metrics).toContain(`scylla_manager_drill_failed{cluster="${prod.id}"} 1`);
  const [failure] = await receiver.gets(['drill_failed']);
  expect(failure!.json).toMatchObject({ cluster: { id: prod.id }, undrilled_tables: [ORDERS] });

  // Without samples it passes, which says nothing of the loss.
  await backUp(prod, { samples: 0 });
  await startAgain(staging, task);
  expect((await reportOf(prod)).last_drill.passed).toBe(false);

  mend();
  await backUp(prod);
  await startAgain(staging, task);
  expect((await reportOf(prod)).problems).not.toContainEqual(
    expect.objectContaining({ area: 'drill' }),
  );
  await waitUntil('the webhook', () => receiver.taken('/').at(-1)!.json.type === 'drill_passed');

  // A run that finds no backup cannot know whose they are.
  const bucket = join(prod.storageDir, prod.location.split(':')[1]!);
  renameSync(bucket, `${bucket}-away`);
  await startAgain(staging, task, 'ERROR').finally(() => renameSync(`${bucket}-away`, bucket));
  expect((await reportOf(staging)).last_drill.passed).toBe(false);
  await startAgain(staging, task);
  expect((await reportOf(staging)).last_drill).toBeNull();
});
