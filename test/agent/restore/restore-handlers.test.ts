import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { scyllaSSTables } from '../../../agent/engine/scylla/sstable-rule.ts';
import { restoreHandlers } from '../../../agent/restore/restore-handlers.ts';
import { manifestKey, tablePrefix } from '../../../common/backup-format/bucket-layout.ts';
import {
  discardStaged,
  indexRestoreSource,
  loadBatch,
  stageBatch,
} from '../../../openapi/node-api/restore.ts';
import { inProcessAgent } from '../../support/in-process-agent.ts';
import { MemoryBuckets } from '../../support/memory-buckets.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

const location = 's3:backups';
const id = { clusterId: 'c', taskId: 't', tag: 'sm_20260101000000UTC', dc: 'dc1', hostId: 'n' };
const table = { keyspace: 'shop', table: 'orders', version: 'v' };
const batch = { taskId: 'task', batchId: 'batch' };

function sstable(name: string, data: string) {
  return {
    [`${name}-Data.db`]: data,
    [`${name}-Digest.crc32`]: String(crc32(data)),
    [`${name}-Statistics.db`]: 'statistics',
    [`${name}-TOC.txt`]: 'toc',
  };
}
const [ONE, TWO] = [sstable('me-1-big', 'one'), sstable('me-2-big', 'two')];

/** Without `checksums`, the manifest is as ScyllaDB Manager writes it. */
function setUp({
  files = { ...ONE, ...TWO },
  checksums = true,
  sstables = ['me-1-big', 'me-2-big'],
} = {}) {
  const buckets = new MemoryBuckets();
  const objects = buckets.create(location);
  const put = (key: string, bytes: string | Buffer) =>
    objects.set(key, { bytes: Buffer.from(bytes), modifiedAt: 0 });
  const keyOf = (name: string) => tablePrefix(id, table) + name;
  for (const [name, content] of Object.entries(files)) put(keyOf(name), content);
  const contents = Object.values(files);
  const drydock = {
    sizes: contents.map(({ length }) => length),
    crc32: contents.map((text) => crc32(text)),
  };
  const entry = {
    ...table,
    files: Object.keys(files),
    size: contents.join('').length,
    ...(checksums && { drydock }),
  };
  put(manifestKey({ ...id, kind: 'final' }), gzipSync(JSON.stringify({ index: [entry] })));

  const staging = temporaryDirectory();
  const loads: object[] = [];
  const engine: any = {
    sstableRule: scyllaSSTables,
    stagingDirectory: async () => staging,
    async load({ directory }) {
      const read = (name: string) => [name, readFileSync(join(directory, name), 'utf8')];
      loads.push(Object.fromEntries(readdirSync(directory).map(read)));
      return {};
    },
  };
  const startAgent = () =>
    inProcessAgent('node', restoreHandlers({ engine, buckets, endpoints: {}, transfers: 2 }));
  const agent = startAgent();
  const source = { location, id, table, sstables };
  const target = { ...table, tableId: '0'.repeat(32) };
  return {
    buckets,
    agent,
    loads,
    startAgent,
    replace: (name: string, content: string) => put(keyOf(name), content),
    remove: (name: string) => objects.delete(keyOf(name)),
    stagedFiles: () =>
      readdirSync(staging, { recursive: true }).filter((path) => path.includes('-big-')),
    index: async () =>
      (await agent.runJob(indexRestoreSource, 'index', { location, id, tables: [table] }))
        .directories[0]!,
    stage: (minFreePercent = 0, transfers = -1) =>
      agent.runJob(stageBatch, 'stage', {
        ...batch,
        source,
        transfers,
        mibPerSecond: 0,
        minFreePercent,
      }),
    load: (by = agent) => by.runJob(loadBatch, 'load', { ...batch, target, mode: 'stream' }),
  };
}

describe('staging and loading a batch', () => {
  it("hands the node the tag's own copy of a file whose name was reused, and keeps nothing", async () => {
    const node = setUp();
    node.replace('me-1-big-Data.db.sm_20260102000000UTC', 'one');
    node.replace('me-1-big-Data.db', 'newer');
    expect(await node.stage()).toEqual({ damaged: [] });
    await node.load();
    expect(node.loads).toEqual([{ ...ONE, ...TWO }]);
    expect(node.stagedFiles()).toEqual([]);
  });

  it.each([
    ['me-1-big-Statistics.db', 'statistiks', true, 'CRC-32'],
    ['me-1-big-Data.db', 'on', true, 'has 2 bytes, expected 3'],
    ['me-1-big-Data.db', 'One', false, 'its digest file says'],
    ['me-1-big-Digest.crc32', 'garbled', false, 'holds no CRC-32'],
  ])('leaves out the whole SSTable if %s holds %j', async (name, content, checksums, reason) => {
    const node = setUp({ checksums });
    node.replace(name, content);
    const { damaged } = await node.stage();
    expect(damaged).toMatchObject([{ name: 'me-1-big', reason: expect.stringContaining(reason) }]);
    expect(damaged[0]!.reason).toContain(name);
    await node.load();
    expect(node.loads).toEqual([TWO]);
  });

  it('reads the manifest once for two batches, yet sees a file displaced between them', async () => {
    const node = setUp({ checksums: false });
    let manifestReads = 0;
    node.buckets.afterCall = ({ operation, key }) => {
      if (operation === 'get' && key === manifestKey({ ...id, kind: 'final' })) manifestReads++;
    };
    await node.stage();
    node.replace('me-1-big-Statistics.db.sm_20260102000000UTC', 'statistics');
    node.replace('me-1-big-Statistics.db', 'STATISTICS');
    await node.stage();
    await node.load();
    expect(node.loads).toEqual([{ ...ONE, ...TWO }]);
    expect(manifestReads).toBe(1);
  });

  it('lists the bucket for names that are never reused only once a file is not as recorded', async () => {
    const name = 'me-3h2a_0x1k_000000000000000001-big';
    const files = sstable(name, 'one');
    const node = setUp({ files, sstables: [name] });
    let listings = 0;
    node.buckets.afterCall = ({ operation }) => {
      if (operation === 'list') listings++;
    };
    expect([await node.stage(), listings]).toEqual([{ damaged: [] }, 0]);

    node.replace(`${name}-Data.db.sm_20260102000000UTC`, 'one');
    node.replace(`${name}-Data.db`, 'ONE');
    expect([await node.stage(), listings]).toEqual([{ damaged: [] }, 1]);
    await node.load();
    expect(node.loads).toEqual([files]);

    node.remove(`${name}-Statistics.db`);
    expect((await node.stage()).damaged).toMatchObject([{ name }]);
  });

  it('fetches a file again that was hurt on the way', async () => {
    const node = setUp();
    node.replace('me-1-big-Data.db', 'One');
    node.buckets.afterCall = ({ key }) => {
      if (key.endsWith('me-1-big-Data.db')) node.replace('me-1-big-Data.db', 'one');
    };
    expect(await node.stage()).toEqual({ damaged: [] });
    await node.load();
    expect(node.loads).toEqual([{ ...ONE, ...TWO }]);
  });

  it('takes a failing bucket for a failed batch, not for damage', async () => {
    const node = setUp();
    node.buckets.beforeCall = ({ key }) => {
      if (key.endsWith('me-2-big-TOC.txt')) throw new Error('connection reset');
    };
    await expect(node.stage()).rejects.toThrow('connection reset');
    expect(node.stagedFiles()).toEqual([]);
  });

  it.each([
    [3, 3],
    [-1, 2],
  ])('with %i transfers, fetches %i files at once', async (transfers, expected) => {
    const node = setUp();
    let [running, most] = [0, 0];
    node.buckets.beforeCall = async ({ operation, key }) => {
      if (operation !== 'get' || !key.includes('-big-')) return;
      most = Math.max(most, ++running);
      await expect.poll(() => most, { timeout: 60_000 }).toBeGreaterThanOrEqual(expected);
      running--;
    };
    await node.stage(0, transfers);
    expect(most).toBe(expected);
  });

  it('downloads nothing without room', async () => {
    const node = setUp();
    await expect(node.stage(100)).rejects.toThrow(/no room for .* 100% of the disk must stay free/);
    expect(node.stagedFiles()).toEqual([]);
  });

  it('never reports a load of files that were discarded, or staged before a restart', async () => {
    const node = setUp();
    await node.stage();
    await expect(node.load(node.startAgent())).rejects.toThrow('no longer staged');
    await node.stage();
    await node.agent.runJob(discardStaged, 'discard', { taskId: batch.taskId, tables: [] });
    await expect(node.load()).rejects.toThrow('no longer staged');
    expect(node.loads).toEqual([]);
  });

  it('refuses a manifest whose file names lead out of the directory', async () => {
    const node = setUp({ files: { ...ONE, '../../me-2-big-Data.db': 'two' } });
    await expect(node.stage()).rejects.toThrow('not a plain file name');
    expect(node.stagedFiles()).toEqual([]);
  });
});

describe('indexing', () => {
  it('sets apart SSTables that lack a file, and names that are no SSTable', async () => {
    const node = setUp({ files: { ...ONE, ...TWO, 'me-3-big-Data.db': 'x', 'notes.txt': 'x' } });
    node.remove('me-2-big-Digest.crc32');
    expect(await node.index()).toMatchObject({
      sstables: [{ name: 'me-1-big', format: 'me', fileCount: 4, plain: false }],
      damaged: [
        { name: 'me-2-big', reason: expect.stringContaining('me-2-big-Digest.crc32 is missing') },
        { name: 'me-3-big', reason: 'the manifest lists no me-3-big-Statistics.db' },
        { name: 'notes.txt' },
      ],
    });
  });

  it("notices a truncated file by its table's size where files have no recorded size", async () => {
    const node = setUp({ checksums: false });
    expect((await node.index()).doubt).toBeUndefined();
    node.replace('me-1-big-Statistics.db', '');
    expect((await node.index()).doubt).toMatch(/its files have \d+ bytes in s3:backups, expected/);
  });
});
