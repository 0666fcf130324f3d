import { mapSettled } from '../../../common/concurrency.ts';
import { sumOf } from '../../../common/sum.ts';
import { Deployment, waitUntil } from '../../support/deployment.ts';
import { median, type Case } from '../support/figures.ts';
import { memoryMiB, secondsFor } from '../support/usage.ts';

async function runAgain(d: Deployment, task: string) {
  const after = (await d.progress(task)).run.id;
  await d.apiOk('PUT', `task/${task}/start`);
  const isIdle = async () => !(await d.apiOk('GET', `task/${task}`)).status.match(/RUNNING|NEW/);
  await waitUntil('the backup', isIdle, { timeoutMs: 600_000, intervalMs: 100 });
  return (await d.waitForStatus(task, 'DONE', { after })).progress;
}

function addBackup(d: Deployment, samples: number) {
  const properties = {
    location: [d.location],
    keyspace: ['shop'],
    rate_limit: ['0'],
    retention: 1,
    samples,
  };
  return d.startTask('backup', properties, { schedule: { cron: '@yearly' } });
}

/** What sampling adds to a backup of three real Cassandra nodes. */
export const samples: Case = async ({ rounds, scale, defer }) => {
  const d = new Deployment();
  defer(() => d.stop());
  await d.start({ engine: 'cassandra' });
  await d.cql(
    "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}",
  );
  const tables = Array.from({ length: Math.ceil(20 * scale) }, (_, at) => `shop.t${at}`);
  for (const table of tables)
    await d.cql(`CREATE TABLE ${table} (key int PRIMARY KEY, name text, amount int)`);
  const client = await d.cqlClient();
  for (const table of tables) {
    const query = `INSERT INTO ${table} (key, name, amount) VALUES (?, ?, ?)`;
    const batchOf = (first: number) =>
      Array.from({ length: 10 }, (_, at) => ({
        query,
        params: [first + at, `name ${first + at}`, at],
      }));
    const firsts = Array.from({ length: 1000 }, (_, at) => 10 * at);
    await mapSettled(
      firsts,
      (first) => client.batch(batchOf(first), { prepare: true, logged: false }),
      16,
    );
  }

  const [plain, sampled] = [await addBackup(d, 0), await addBackup(d, 256)];
  await runAgain(d, plain);
  const extra: number[] = [];
  let snapshot_tag = '';
  for (let round = 0; round < rounds; round++) {
    const withSamples = await secondsFor(
      async () => ({ snapshot_tag } = await runAgain(d, sampled)),
    );
    extra.push(withSamples - (await secondsFor(() => runAgain(d, plain))));
  }
  const { progress } = await d.runTask('restore', {
    location: [d.location],
    snapshot_tag,
    restore_tables: true,
  });
  const counts = progress.verification.tables.map(({ rows_found }: any) => rows_found);
  return {
    figures: [
      {
        key: 'samplingSeconds',
        title:
          'Sampling 20 tables of 10,000 partitions, on three Cassandra nodes at RF 3: added time',
        value: median(extra),
        unit: 's',
        atMost: 10,
      },
      {
        key: 'samplingFirstSeconds',
        title: 'The same in the first round',
        value: extra[0]!,
        unit: 's',
      },
      {
        key: 'samplesMissing',
        title: 'Of 256 samples: how many the table with the fewest lacks',
        value: 256 - Math.min(...counts),
        atMost: 16,
      },
    ],
  };
};

/** Sampling 5,000 tables of 10 rows on a simulated node, until all have had their turn. */
export const sampleTurns: Case = async ({ scale, defer }) => {
  const d = new Deployment();
  defer(() => d.stop());
  await d.start({ nodes: 1, scylla: { tokensPerNode: 2 } });
  const tables = Math.ceil(5000 * scale);
  const rows = Object.fromEntries(Array.from({ length: 10 }, (_, at) => [`k${at}`, 'v']));
  for (let at = 0; at < tables; at++) {
    d.sim.createTable(`shop.t${at}`);
    d.sim.write(`shop.t${at}`, rows);
  }
  const task = await addBackup(d, 256);
  const [served, memory, seconds] = [new Set<string>(), [] as number[], [] as number[]];
  let readings: { from: number; to: number }[] = [];
  d.sim.cql.on(({ text }) => {
    if (!text.startsWith('SELECT token(')) return;
    const [, table] = / FROM (\S+) WHERE \S+ = \?/.exec(text) ?? [];
    if (table) served.add(table);
    const reading = (readings[table ? 1 : 0] ??= { from: performance.now(), to: 0 });
    reading.to = performance.now();
  });
  while (served.size < tables && memory.length < 50) {
    readings = [];
    await runAgain(d, task);
    seconds.push(sumOf(readings, ({ from, to }) => to - from) / 1000);
    memory.push(memoryMiB(d.server.pid!, 'VmHWM'));
    d.sim.cql.log.length = d.sim.rest.log.length = 0;
    console.error(
      `run ${memory.length}: ${served.size} tables so far, ${Math.round(memory.at(-1)!)} MiB`,
    );
  }
  return {
    figures: [
      {
        key: 'sampleTurnRuns',
        title: 'Runs until each of 5,000 small tables has been sampled, on a simulated node',
        value: memory.length,
      },
      {
        key: 'sampleTurnSeconds',
        title: 'The longest that a run spent on that',
        value: Math.max(...seconds),
        unit: 's',
        atMost: 20,
      },
      {
        key: 'sampleTurnFirstMiB',
        title: "The server's peak memory in the first run",
        value: memory[0]!,
        unit: 'MiB',
      },
      {
        key: 'sampleTurnLastMiB',
        title: 'The same by the last',
        value: memory.at(-1)!,
        unit: 'MiB',
      },
    ],
  };
};
