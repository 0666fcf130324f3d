import { randomBytes } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../../common/byte-size.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { sumOf } from '../../../common/sum.ts';
import { withCql } from '../../../sandbox/launcher/cql-client.ts';
import { Deployment, waitUntil } from '../../support/deployment.ts';
import type { Case } from '../support/figures.ts';

const TABLE = 'shop.events';
const MIB_ON_EACH_NODE = 300;
const ROW_BYTES = 1024;
const ROWS_IN_A_PARTITION = 128;
// A streamed restore takes about a minute.
const MOST_ROUNDS = 2;
const PATIENCE = { timeoutMs: 600_000, intervalMs: 250 };

/** Rows that do not compress, in SSTables as the nodes' own flushes and compactions leave them. */
async function fill(d: Deployment, partitions: number) {
  await d.cql(
    "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}",
  );
  await d.cql(`CREATE TABLE ${TABLE} (key int, at int, body blob, PRIMARY KEY (key, at))`);
  const client = await d.cqlClient();
  const query = `INSERT INTO ${TABLE} (key, at, body) VALUES (?, ?, ?)`;
  await mapSettled(
    Array(partitions).keys(),
    (key) => {
      const bytes = randomBytes(ROWS_IN_A_PARTITION * ROW_BYTES);
      const rows = Array.from({ length: ROWS_IN_A_PARTITION }, (_, at) => ({
        query,
        params: [key, at, bytes.subarray(at * ROW_BYTES, (at + 1) * ROW_BYTES)],
      }));
      return client.batch(rows, { prepare: true, logged: false });
    },
    8,
  );
  const flush = 'forceKeyspaceFlush(java.lang.String,[Ljava.lang.String;)';
  const pending = 'org.apache.cassandra.metrics:type=Compaction,name=PendingTasks';
  await mapSettled(d.cassandra.nodes, async (node) => {
    await node.exec(flush, ['shop', []]);
    const isSettled = async () => (await node.read<number>('Value', pending)) === 0;
    await waitUntil('compaction to end', isSettled, PATIENCE);
  });
}

/** Of the keyspace's files and the downloads, on all nodes. A file with two names counts once. */
function bytesOnDisk(d: Deployment) {
  const sizes = new Map<number, number>();
  function measure(path: string) {
    try {
      const stats = statSync(path);
      if (stats.isFile()) sizes.set(stats.ino, stats.size);
      else for (const name of readdirSync(path)) measure(join(path, name));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
  }
  for (const { settings } of d.cassandra.nodes)
    for (const path of ['drydock-staging', 'data/shop']) measure(join(settings.directory, path));
  return sumOf(sizes.values(), (size) => size);
}

async function requireOnEachNode(d: Deployment, partitions: number) {
  const lastRows = `SELECT count(*) FROM ${TABLE} WHERE at = ${ROWS_IN_A_PARTITION - 1} ALLOW FILTERING`;
  await mapSettled(d.nodes, (node) =>
    withCql(node, undefined, async (client) => {
      const { rows } = await client.execute(lastRows, [], { consistency: 1 });
      const found = Number(rows[0]!.count);
      if (found !== partitions) throw new Error(`a node has ${found} of ${partitions} partitions`);
    }),
  );
}

async function measureRestore(d: Deployment, snapshot_tag: string, strategy: string) {
  await d.cql(`TRUNCATE ${TABLE}`);
  await waitUntil('the files to go', () => bytesOnDisk(d) === 0, PATIENCE);
  let peak = 0;
  const watch = setInterval(() => (peak = Math.max(peak, bytesOnDisk(d))), 100);
  try {
    const properties = { location: [d.location], snapshot_tag, restore_tables: true, strategy };
    const task = await d.startTask('restore', properties);
    const { run, progress } = await d.waitForStatus(task, 'DONE', PATIENCE);
    const { adopted = 0, size, completed_at } = progress.keyspaces[0].tables[0];
    if (adopted !== (strategy === 'auto' ? size : 0))
      throw new Error(`--strategy ${strategy} adopted ${adopted} of ${size} bytes`);
    const secondsTo = (time: string) => (Date.parse(time) - Date.parse(run.start_time)) / 1000;
    return {
      disk: Math.max(peak, bytesOnDisk(d)) / MiB,
      readable: secondsTo(completed_at),
      done: secondsTo(run.end_time),
    };
  } finally {
    clearInterval(watch);
  }
}

/** A restore that adopts files over one that streams them, on three real Cassandra nodes at RF 3. */
export const restoreLess: Case = async ({ rounds, scale, defer }) => {
  const d = new Deployment();
  defer(() => d.stop());
  const yaml = { auto_snapshot: false, commitlog_total_space: '512MiB' };
  await d.start({ engine: 'cassandra', cassandra: { yaml } });
  const partitions = Math.ceil((scale * MIB_ON_EACH_NODE * MiB) / ROW_BYTES / ROWS_IN_A_PARTITION);
  await fill(d, partitions);
  const where = { location: [d.location], keyspace: ['shop'], rate_limit: ['0'] };
  const { progress } = await d.waitForStatus(await d.startTask('backup', where), 'DONE', PATIENCE);

  type Measured = Awaited<ReturnType<typeof measureRestore>>;
  const runs = { auto: [] as Measured[], stream: [] as Measured[] };
  for (let round = 0; round < Math.min(rounds, MOST_ROUNDS); round++) {
    for (const [strategy, own] of Object.entries(runs)) {
      own.push(await measureRestore(d, progress.snapshot_tag, strategy));
      await requireOnEachNode(d, partitions);
      console.error(`${strategy}: ${JSON.stringify(own.at(-1))}`);
    }
  }

  const figuresOf = (part: keyof Measured, key: string, what: string, atMost: number) => {
    const meanOf = (own: Measured[]) => sumOf(own, (run) => run[part]) / own.length;
    const [auto, stream] = [meanOf(runs.auto), meanOf(runs.stream)];
    return [
      { key, title: `${what}, auto over stream`, value: auto / stream, atMost },
      {
        key: `${key}Streamed`,
        title: 'The same with stream',
        value: stream,
        unit: part === 'disk' ? 'MiB' : 's',
      },
    ];
  };
  return {
    figures: [
      {
        key: 'restoreLessMiB',
        title: 'Three Cassandra nodes at RF 3: data on each',
        value: progress.size / d.nodes.length / MiB,
        unit: 'MiB',
      },
      ...figuresOf('disk', 'restoreLessDisk', 'Peak disk space', 0.45),
      ...figuresOf('readable', 'restoreLessReadable', 'Time until the last load has ended', 0.5),
      ...figuresOf('done', 'restoreLessDone', 'Time until DONE', 1),
    ],
  };
};
