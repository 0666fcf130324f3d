import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, it, onTestFinished } from 'vitest';
import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { backUp, copyBucket } from '../e2e/restore/shop.ts';
import { useDeployment, waitUntil } from '../support/deployment.ts';

const d = useDeployment({
  engine: 'cassandra',
  nodes: 2,
  cassandra: { yaml: { materialized_views_enabled: true, auto_snapshot: true } },
});

const idsIn = async (table: string) =>
  new Set<number>((await d.cql(`SELECT id FROM ${table}`)).map(({ id }) => id));
const hits = async () => (await d.cql('SELECT n FROM shop.hits WHERE id = 1'))[0]?.n;
const insert = (id: number) =>
  d.cql('INSERT INTO shop.orders (id, city) VALUES (?, ?)', [id, `c${id % 5}`]);

/** Writes one row after another, and notes when each was acknowledged. */
function startWriter() {
  const written = new Map<number, number>();
  let isStopped = false;
  const ended = (async () => {
    for (let id = 1000; !isStopped; id++)
      await insert(id).then(
        () => written.set(id, Date.now()),
        () => undefined,
      );
  })();
  const stop = () => ((isStopped = true), ended);
  onTestFinished(stop);
  const before = (time: string) =>
    [...written].filter(([, at]) => at < Date.parse(time)).map(([id]) => id);
  return { stop, before };
}

it('undoes a DELETE between a tag and its snapshot, and then undoes that', async () => {
  for (const statement of [
    "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 2}",
    'CREATE TABLE shop.orders (id int PRIMARY KEY, city text)',
    'CREATE TABLE shop.hits (id int PRIMARY KEY, n counter)',
    `CREATE MATERIALIZED VIEW shop.by_city AS SELECT id, city FROM shop.orders
       WHERE city IS NOT NULL AND id IS NOT NULL PRIMARY KEY (city, id)`,
    'UPDATE shop.hits SET n = n + 7 WHERE id = 1',
  ]) {
    await d.cql(statement);
  }
  for (const id of [1, 2, 3]) await insert(id);
  const writer = startWriter();
  const good = await backUp(d, { keyspace: ['shop'] });
  await d.cql('UPDATE shop.hits SET n = n + 5 WHERE id = 1');
  const goodBy = Date.now();
  await waitUntil('the margin for clocks to pass', () => Date.now() > goodBy + 3000);

  // The nodes take turns, and the tag is issued before the first begins.
  const next = await d.startTask('backup', {
    location: good.location,
    keyspace: ['shop'],
    snapshot_parallel: ['1'],
  });
  await d.waitFor(next, ({ progress }) => progress?.snapshot_tag, { intervalMs: 5 });
  const mistakeAt = new Date().toISOString();
  await d.cql('DELETE FROM shop.orders WHERE id IN (1, 2)');
  const deletedAt = new Date().toISOString();
  const spoilt = (await d.waitForStatus(next, 'DONE')).progress.snapshot_tag;
  expect(snapshotTagTime(spoilt)).toBeLessThanOrEqual(Date.parse(mistakeAt));

  const [manifest] = copyBucket(d).files(RegExp(`${spoilt}_manifest`));
  const { nodes } = JSON.parse(gunzipSync(readFileSync(manifest!)).toString()).drydock;
  expect(
    nodes.some((node: any) => node.snapshot_began > deletedAt),
    'a snapshot has the DELETE',
  ).toBe(true);

  const flags = [
    '-L',
    d.location,
    '-K',
    'shop',
    '--restore-tables',
    '--truncate',
    '--yes',
    '-r',
    '0',
    '--wait',
    '--json',
  ];
  const { code, stdout, stderr } = await d.sctool('restore', '--at', mistakeAt, ...flags);
  await writer.stop();

  expect(code, stderr).toBe(0);
  expect(stderr).toContain(`--at passes over ${spoilt}`);
  const { snapshot_tag, recovery_point, truncation } = JSON.parse(stdout).progress;
  expect(snapshot_tag).toBe(good.snapshot_tag);
  const restored = await idsIn('shop.orders');
  const [gap] = truncation.gaps;
  expect(
    [1, 2, 3, ...writer.before(recovery_point.began)].filter((id) => !restored.has(id)),
  ).toEqual([]);
  const undone = writer.before(gap.from).slice(writer.before(mistakeAt).length);
  expect(undone.length).toBeGreaterThan(0);
  expect(undone.filter((id) => restored.has(id))).toEqual([]);
  expect(await hits()).toBe(7n);
  // A write that meets the TRUNCATE can stay in the table or in the view alone.
  const [first, last] = [writer.before(gap.from).at(-1)!, writer.before(gap.until).at(-1)! + 1];
  const outsideGap = (ids: Set<number>) =>
    new Set([...ids].filter((id) => id <= first || id > last));
  await expect
    .poll(async () => outsideGap(await idsIn('shop.by_city')), { timeout: 30_000 })
    .toEqual(outsideGap(restored));
  for (const { address } of d.nodes) {
    expect(stderr).toMatch(
      RegExp(`on ${address}: [^;]*nodetool clearsnapshot -t truncated-\\d+-orders`),
    );
  }
  console.log(`The gap was ${Date.parse(gap.until) - Date.parse(gap.from)} ms`);

  await d.sctoolOk(...truncation.undo[0].split(' ').slice(1), '--yes');

  const back = await idsIn('shop.orders');
  expect([3, ...writer.before(gap.from)].filter((id) => !back.has(id))).toEqual([]);
  expect([back.has(1), back.has(2), await hits()]).toEqual([false, false, 12n]);
  await expect.poll(() => idsIn('shop.by_city'), { timeout: 30_000 }).toEqual(back);
  await d.cql('UPDATE shop.hits SET n = n + 1 WHERE id = 1');
  expect(await hits()).toBe(13n);
});
