// Restores beside an operator who goes on working.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { useDeployment } from '../../support/deployment.ts';
import { backUp, createShop, ORDERS, outstanding, schemaOf, SMALL, startAgain } from './shop.ts';

const d = useDeployment({ nodes: 2, scylla: SMALL });
let rows: Record<string, string>;
let backup: Awaited<ReturnType<typeof backUp>>;
let restore: object;

function newLocation(name: string) {
  mkdirSync(join(d.storageDir, name));
  return `localstorage:${name}`;
}

beforeAll(async () => {
  rows = createShop(d);
  backup = await backUp(d);
  restore = { ...backup, restore_tables: true, keyspace: ['shop'], batch_size: 1 };
});

beforeEach(() => d.sim.execute(`TRUNCATE ${ORDERS}`));

async function stoppedInRepair(properties = restore) {
  const gate = d.sim.repairs.hold(ORDERS);
  const task = await d.startTask('restore', properties);
  await gate.reached();
  await d.apiOk('PUT', `task/${task}/stop`);
  gate.release();
  await d.waitForStatus(task, 'STOPPED');
  return task;
}

describe('a table that is truncated', () => {
  it.each([
    ['repair', () => d.sim.repairs.hold(ORDERS)],
    ['build of its views', () => d.sim.viewBuilds.hold('shop.by_value')],
  ])('during the %s is loaded again', async (_, hold) => {
    const gate = hold();
    const task = await d.startTask('restore', restore);
    await gate.reached();
    d.sim.execute(`TRUNCATE ${ORDERS}`);
    gate.release();
    const { run } = await d.waitForStatus(task, 'DONE');
    expect(run.notices.join()).toContain('since it was truncated');
    d.sim.assertRows(ORDERS, rows);
    expect(await outstanding(d)).toEqual([]);
  });

  it('between two runs, and then written to, is loaded again', async () => {
    const task = await stoppedInRepair();
    d.sim.execute(`TRUNCATE ${ORDERS}`);
    d.sim.write(ORDERS, { later: 'row' });
    d.sim.flush(ORDERS);
    await startAgain(d, task);
    d.sim.assertRows(ORDERS, { ...rows, later: 'row' });
  });
});

it('a table that is made anew under its old ID, and written to, is loaded again', async () => {
  const schema = schemaOf(d).filter((cql) => / shop\b/.test(cql));
  const task = await stoppedInRepair();
  d.sim.execute(`DROP TABLE ${ORDERS}`);
  const { snapshot_tag: marked } = await backUp(d);
  expect(await d.sctoolOk('backup', 'list', '-L', d.location)).toMatch(
    new RegExp(`${marked} .*TAKEN DURING A RESTORE OF: shop.orders`),
  );
  d.sim.execute(schema.find((cql) => cql.startsWith('CREATE TABLE'))!);
  d.sim.write(ORDERS, { later: 'row' });
  d.sim.flush(ORDERS);
  await startAgain(d, task);
  d.sim.assertRows(ORDERS, { ...rows, later: 'row' });
});

describe('the latest backup', () => {
  it('is not one that was taken in the middle of a restore', async () => {
    const task = await stoppedInRepair();
    d.sim.execute(`TRUNCATE ${ORDERS}`);
    const { snapshot_tag: marked } = await backUp(d);
    expect(await d.sctoolOk('backup', 'list', '-L', d.location)).toMatch(
      new RegExp(`${marked} .*TAKEN DURING A RESTORE OF: shop.orders`),
    );

    const { run, progress } = await d.runTask('restore', { ...restore, snapshot_tag: 'latest' });
    expect(progress.snapshot_tag).toBe(backup.snapshot_tag);
    expect(run.notices.join()).toContain(`passes over the newer ${marked}, taken during a restore`);
    d.sim.assertRows(ORDERS, rows);
    await d.apiOk('DELETE', `task/${task}`);
    expect((await d.runTask('backup', { location: [d.location] })).run.notices).toBeUndefined();
  });

  it('names newer ones that lack a table, with a command that takes the newest', async () => {
    const location = [newLocation('narrowed')];
    d.sim.createTable('shop.carts');
    const full = await backUp(d, { location });
    d.sim.write(ORDERS, { newest: 'row' });
    const narrow = await backUp(d, { location, keyspace: ['*', '!shop.carts'] });
    d.sim.execute(`TRUNCATE ${ORDERS}`);

    const { stderr } = await d.sctool(
      'restore',
      '-L',
      location[0]!,
      '-T',
      'latest',
      '--restore-tables',
      '--dry-run',
    );
    const [, warning, command] =
      /(latest is .*); to take the newest instead, run: sctool (.*)/.exec(stderr)!;
    expect(warning).toBe(
      `latest is ${full.snapshot_tag}, which passes over the newer ${narrow.snapshot_tag}, without shop.carts`,
    );
    await d.sctoolOk(...command!.replaceAll("'", '').split(' '), '--wait');
    d.sim.assertRows(ORDERS, { newest: 'row' });

    const { task } = await d.runTask('backup', { location });
    await d.sctoolOk('backup', 'update', task, '-K', '*,!shop.carts');
    await startAgain(d, task);
    const again = await d.sctool(
      'restore',
      '-L',
      location[0]!,
      '-T',
      'latest',
      '--restore-tables',
      '--dry-run',
    );
    expect(again.stderr).toMatch(/passes over the newer .* without shop.carts/);
    await d.sctoolOk('backup', 'delete', '-L', location[0]!, '-T', full.snapshot_tag);
    const last = await d.sctool(
      'restore',
      '-L',
      location[0]!,
      '-T',
      'latest',
      '--restore-tables',
      '--dry-run',
    );
    expect(last.stderr).toMatch(/which lacks shop.carts; the newest backup of that is sm_/);
    d.sim.execute('DROP TABLE shop.carts');
  });
});

describe('a backup task with --retention 1', () => {
  it('names in the dry run of its update what would go', async () => {
    const { task, progress } = await d.runTask('backup', { location: [newLocation('updated')] });
    const plan = await d.sctoolOk(
      'backup',
      'update',
      task,
      '--retention',
      '1',
      '--dry-run',
      '--json',
    );
    expect(JSON.parse(plan).expired_snapshots).toEqual([progress.snapshot_tag]);
  });

  it('does not purge the tag of a restore that waits for it', async () => {
    const location = [newLocation('pinned')];
    d.sim.write(ORDERS, { pinned: 'row' });
    const { task, progress } = await d.runTask('backup', { location, retention: 1 });
    const gate = d.sim.rest.hold(
      ({ method, path }) => method === 'POST' && path.endsWith('/snapshots'),
    );
    await d.apiOk('PUT', `task/${task}/start`);
    await gate.reached();
    const waiting = await d.startTask('restore', {
      ...restore,
      location,
      snapshot_tag: progress.snapshot_tag,
    });
    gate.release();
    await d.waitForStatus(waiting, 'DONE');
  });
});

it('a validation without locations follows the backup task to another bucket', async () => {
  const { task } = await d.runTask('validate_backup', {});
  const location = newLocation('moved');
  await backUp(d, { location: [location] });
  const { progress } = await startAgain(d, task);
  expect(progress.map((row: any) => row.location)).toContain(location);
});

it('names what a forgotten restore has left, with statements that mend it', async () => {
  const schema = schemaOf(d);
  const nightly = await d.runTask('backup', { location: [newLocation('forgotten')], retention: 1 });
  d.sim.execute(`DROP INDEX shop.orders_value_idx;
ALTER TABLE ${ORDERS} WITH tombstone_gc = {'mode': 'disabled', 'propagation_delay_in_seconds': '77'}`);
  const stranded = 'tombstone collection is off for shop.orders';
  expect((await d.sctool('report')).stdout).toContain(stranded);

  await startAgain(d, nightly.task);
  expect(await d.sctoolOk('backup', 'list', '-L', 'localstorage:forgotten')).toMatch(
    new RegExp(`${nightly.progress.snapshot_tag} .*KEPT: the newest that has shop.orders`),
  );

  const { run } = await d.runTask('restore', restore);
  for (const notice of run.notices)
    for (const statement of notice.split('run after the restore: ').slice(1))
      d.sim.execute(statement);
  expect(schemaOf(d)).toEqual(schema);
  expect((await d.sctool('report')).stdout).not.toContain(stranded);
});

it('loads again after a node was replaced before the repair', async () => {
  const task = await stoppedInRepair();
  await d.sim.replaceNode(d.sim.node(1));
  await d.managed.startAgents();
  const { run } = await startAgain(d, task);
  expect(run.notices.join()).toMatch(/has lost what was loaded, since node \S+ has left/);
  d.sim.assertRows(ORDERS, rows);
});
