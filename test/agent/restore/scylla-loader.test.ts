import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { scyllaConfig } from '../../../agent/engine/scylla/config.ts';
import { createScyllaEngine } from '../../../agent/engine/scylla/scylla-engine.ts';
import { DAY } from '../../../common/duration.ts';
import { startScyllaCluster } from '../../../sandbox/scylla/cluster.ts';
import { silentLog } from '../../support/in-process-agent.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

const TABLE = 'shop.orders';

async function setUp() {
  const sim = await startScyllaCluster({ datacenters: { dc1: 1 } });
  onTestFinished(() => sim.stop());
  const node = sim.node(0);
  sim.createTable(TABLE);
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
  return { sim, stage, load, inUpload };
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
});
