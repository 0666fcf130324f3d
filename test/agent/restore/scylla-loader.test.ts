import { cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { scyllaConfig } from '../../../agent/engine/scylla/config.ts';
import { createScyllaEngine } from '../../../agent/engine/scylla/scylla-engine.ts';
import { DAY } from '../../../common/time/duration.ts';
import { startScyllaCluster, type ScyllaClusterOptions } from '../../../sandbox/scylla/cluster.ts';
import { compareTokens, tokenOf } from '../../../sandbox/scylla/token.ts';
import { setLevel } from '../../../sandbox/scylla/disk/statistics.ts';
import { silentLog } from '../../support/in-process-agent.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

const TABLE = 'shop.orders';

async function setUp(options: ScyllaClusterOptions = {}, tablets = false) {
  const sim = await startScyllaCluster({ datacenters: { dc1: 1 }, ...options });
  onTestFinished(() => sim.stop());
  const node = sim.node(0);
  sim.createTable(TABLE, { tablets });
  const tableId = sim.tableId(TABLE).replaceAll('-', '');

  /** A batch of one SSTable with these rows, which the table itself no longer has. */
  function stage(rows: Record<string, string>) {
    const [directory, tag] = [temporaryDirectory(), Object.keys(rows).join()];
    sim.write(TABLE, rows);
    sim.takeSnapshot(tag, TABLE);
    cpSync(join(sim.tableDirectory(TABLE, node), 'snapshots', tag), directory, {
      recursive: true,
      filter: (path) => !/\.(json|cql)$/.test(path),
    });
    sim.execute(`TRUNCATE ${TABLE}`);
    return { keyspace: 'shop', table: 'orders', tableId, mode: 'stream' as const, directory };
  }

  const config = scyllaConfig.parse({ api_address: node.address, api_port: sim.ports.rest });
  const loader = createScyllaEngine(config, silentLog);
  const load = (batch: ReturnType<typeof stage>) =>
    loader.load(batch, new AbortController().signal);
  const inUpload = () => readdirSync(join(sim.tableDirectory(TABLE, node), 'upload'));
  const upload = join(sim.tableDirectory(TABLE, node), 'upload');
  return { sim, node, loader, stage, load, upload, inUpload };
}

describe('a load into ScyllaDB', () => {
  it('may take a day, and is asked for once', async () => {
    const { sim, stage, load } = await setUp();
    const batch = stage({ a: '1' });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const gate = sim.loads.hold();
    const loading = load(batch);
    await gate.reached();
    vi.advanceTimersByTime(DAY);
    gate.release();
    await loading;
    sim.assertRows(TABLE, { a: '1' });
    expect(sim.rest.matching('POST /storage_service/sstables')).toHaveLength(1);
  });

  it('that fails leaves no file to join the next one', async () => {
    const { sim, stage, load, inUpload } = await setUp();
    const [first, second] = [stage({ a: '1' }), stage({ b: '2' })];
    sim.loads.fail();
    await expect(load(first)).rejects.toThrow('Failed to load new sstables');
    expect(inUpload()).toEqual([]);
    await load(second);
    sim.assertRows(TABLE, { b: '2' });
    sim.assertClean();
  });

  it('is no success if the table was created again, and the node looked elsewhere', async () => {
    const { sim, stage, load } = await setUp();
    const batch = stage({ a: '1' });
    sim.execute(`DROP TABLE ${TABLE}`);
    sim.createTable(TABLE);
    await expect(load(batch)).rejects.toThrow(/created again/);
  });

  it('waits for a release that deletes the files after it has answered', async () => {
    const { sim, stage, load } = await setUp({ release: '2026.1.4' });
    for (const batch of [stage({ a: '1' }), stage({ b: '2' })]) await load(batch);
    sim.assertRows(TABLE, { a: '1', b: '2' });
    expect(sim.loads.log).toHaveLength(2);
  });

  it("that fails removes our files under the node's new names, and keeps an operator's", async () => {
    const { sim, stage, load, upload } = await setUp();
    const [leveled, operators] = [stage({ a: '1' }), stage({ b: '2' })];
    const [ours, theirs] = [leveled, operators].map(({ directory }) => readdirSync(directory));
    setLevel(
      join(
        leveled.directory,
        ours.find((name) => name.endsWith('Statistics.db'))!,
      ),
      2,
    );
    const gate = sim.loads.hold();
    const loading = load(leveled);
    const { files } = await gate.reached();
    expect(Object.keys(files).filter((name) => ours.includes(name))).toEqual([]);
    cpSync(operators.directory, upload, { recursive: true });
    sim.execute(`DROP TABLE ${TABLE}`);
    gate.release();
    await expect(loading).rejects.toThrow('Failed to load new sstables');
    expect(readdirSync(upload)).toEqual(theirs);
  });
});

describe('a wide, a narrow and a wide SSTable on one shard of a tablet table', () => {
  const keys = Array.from({ length: 100 }, (_, n) => `k${n}`).sort((a, b) =>
    compareTokens(tokenOf(a), tokenOf(b)),
  );
  const sstables = [[0, 98], [1], [2, 99]].map((places) =>
    Object.fromEntries(places.map((at) => [keys[at], 'v'])),
  );
  const rows = Object.assign({}, ...sstables);

  async function setUpBatch(release: ScyllaClusterOptions['release']) {
    const parts = await setUp({ release, shards: 1 }, true);
    const [batch, ...others] = sstables.map(parts.stage);
    for (const { directory } of others) cpSync(directory, batch.directory, { recursive: true });
    return { ...parts, batch };
  }

  it('lose a row, without a word, when 2025.1.10 is given them at once', async () => {
    const { sim, batch, upload } = await setUpBatch('2025.1.10');
    cpSync(batch.directory, upload, { recursive: true });
    const url = `${sim.restUrl()}/storage_service/sstables/shop?cf=orders`;
    expect((await fetch(url, { method: 'POST' })).status).toBe(200);
    expect(readdirSync(upload)).toEqual([]);
    expect(keys.filter((key) => key in rows && !(key in sim.rows(TABLE)))).toEqual([keys[99]]);
  });

  it.each([
    ['6.0', 2],
    ['2024.2', 2],
    ['2025.1.10', 2],
    ['2025.1.11', 1],
    ['2025.2.4', 2],
    ['2025.2.5', 1],
    ['2025.3.4', 2],
    ['2025.3.5', 1],
  ] as const)(
    'are whole after the agent has loaded them on %s, in %i call(s)',
    async (release, calls) => {
      const { sim, batch, load } = await setUpBatch(release);
      await load(batch);
      sim.assertRows(TABLE, rows);
      expect(sim.loads.log).toHaveLength(calls);
    },
  );
});

describe('the staging directory', () => {
  const TAG = 'sm_20260101000000UTC';

  it('is no obstacle to deleting a snapshot', async () => {
    const { sim, loader } = await setUp();
    mkdirSync(join(await loader.stagingDirectory(), 'task', 'batch'), { recursive: true });
    sim.takeSnapshot(TAG, TABLE);
    await loader.deleteSnapshot(TAG);
    expect(sim.snapshots()).toEqual([]);
  });

  it('of an earlier release goes, and its note still tells our files in upload/', async () => {
    const { sim, node, loader, stage, upload, inUpload } = await setUp();
    const batch = stage({ a: '1' });
    const former = join(node.dataDir, '.drydock-staging');
    mkdirSync(join(former, 'task', 'batch'), { recursive: true });
    cpSync(batch.directory, upload, { recursive: true });
    writeFileSync(join(former, `.upload-${batch.tableId}`), inUpload().join('\n'));
    const url = `${sim.restUrl()}/storage_service/snapshots?tag=a`;
    expect((await fetch(url, { method: 'DELETE' })).status).toBe(500);

    await loader.deleteSnapshot('a');
    expect(sim.snapshots()).toEqual([]);
    expect(existsSync(former)).toBe(false);
    await loader.discardLoad(batch);
    expect(inUpload()).toEqual([]);
  });
});
