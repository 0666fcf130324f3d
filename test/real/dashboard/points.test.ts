import { expect, test } from 'vitest';
import { snapshotTagAt } from '../../../common/backup-format/snapshot-tag.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import { useDeployment } from '../../support/deployment.ts';
import { useChromium } from '../support/chromium.ts';
import { card, expectNoSidewaysScroll, row, shows } from './pages.ts';

const deployment = useDeployment({ nodes: 1 });
const openPage = useChromium();

const NEWEST = Date.parse('2026-03-07T14:00:00Z');
const timeOf = (slot: number) => NEWEST - slot * 5 * MINUTE;
const tagOf = (slot: number) => snapshotTagAt(timeOf(slot));

/** Two days of points, of which slots 101 to 111 were missed, and a safety backup after them. */
function listing(taskId: string) {
  const item = {
    cluster_id: deployment.id,
    units: [{ keyspace: 'shop', tables: ['carts', 'orders'] }],
  };
  const point = (slot: number) => ({
    snapshot_tag: tagOf(slot),
    nodes: 1,
    size: 2048,
    kept_for: ['retention-days'],
    gap_since: slot === 100 ? new Date(timeOf(112)).toISOString() : undefined,
  });
  const slots = [...Array(576).keys()].filter((slot) => slot <= 100 || slot >= 112);
  return [
    { ...item, task_id: taskId, tiered: true, snapshot_info: slots.map(point) },
    { ...item, task_id: 'undo', safety: true, snapshot_info: [point(-1)] },
  ];
}

test('a point that is picked on the timeline gives the command that undoes a mistake', async () => {
  const task = await deployment.startTask(
    'backup',
    { location: [deployment.location] },
    { name: 'points', schedule: { cron: '@every 24h' } },
  );
  const page = await openPage(new URL('/', deployment.apiUrl).href);
  await page.route(/\/backups\?/, (route) => route.fulfill({ json: listing(task.split('/')[1]!) }));
  await page.goto(new URL('/#/cluster/test/backups', deployment.apiUrl).href);
  const restore = card(page, /^Restore/);
  await shows(restore, tagOf(0));
  await shows(row(page, tagOf(-1)), 'restore/undo safety backup');
  await shows(card(page, 'Recovery points'), 'Gap of 1h after');

  const lane = page.getByRole('slider', { name: 'Points of backup/points' });
  const { width } = (await lane.boundingBox())!;
  await lane.click({ position: { x: width * (1 - 103 / 288), y: 5 } });
  await shows(restore, tagOf(100));
  await lane.press('Home');
  await shows(restore, tagOf(575));
  await lane.press('End');
  await shows(restore, tagOf(0));
  await lane.press('ArrowLeft');
  await shows(restore, tagOf(1));

  await page.getByLabel('Undo a mistake').check();
  await page.getByLabel('Table to put back').waitFor();
  expect(await restore.innerText()).not.toContain('sctool');
  await page.getByLabel('Table to put back').selectOption('shop.orders');
  await shows(
    restore,
    `-L ${deployment.location} -T ${tagOf(1)} --source-cluster-id ${deployment.id} -K shop.orders --restore-tables --truncate --dry-run`,
  );
  await page.setViewportSize({ width: 360, height: 740 });
  await expectNoSidewaysScroll(page);
});
