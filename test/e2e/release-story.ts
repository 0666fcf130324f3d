import { expect } from 'vitest';
import type { ReleaseName } from '../../sandbox/scylla/release.ts';
import type { DeployedCluster } from '../support/deployment-cluster.ts';
import { addLightCluster } from '../support/light-cluster.ts';
import { backUp, outstanding, schemaOf } from './restore/shop.ts';

/**
 * Backup, validation, restore and repair on one release: on vnodes and on tablets, with a view, an
 * index and CDC wherever the release allows them.
 */
export async function playReleaseStory(deployment: DeployedCluster, release: ReleaseName) {
  let destroy: (() => Promise<void>) | undefined;
  const scylla = {
    release,
    tokensPerNode: 2,
    shards: 1,
    viewsWithTablets: true,
    rfRackValidKeyspaces: true,
    nodes: ['a', 'b', 'a'].map((rack) => ({ rack })),
  };
  try {
    await play(await addLightCluster(deployment, { scylla }, (end) => (destroy = end)));
  } finally {
    await destroy?.();
  }
}

async function play(c: DeployedCluster) {
  const { sim } = c;
  const { release } = sim.node(0);
  const keyspaces = ['vnodes', ...(release.has('6.0') ? ['tablets'] : [])];
  const tables = keyspaces.map((keyspace) => `${keyspace}.t`);
  const rows: Record<string, string> = {};
  for (const keyspace of keyspaces) {
    sim.createTable(`${keyspace}.t`, { replication: 2, tablets: keyspace === 'tablets' && 4 });
    sim.execute(`CREATE INDEX by_value ON ${keyspace}.t (value);
      CREATE MATERIALIZED VIEW ${keyspace}.v AS SELECT * FROM ${keyspace}.t
        WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`);
    if (keyspace === 'vnodes' || release.has('2025.4')) {
      sim.execute(`ALTER TABLE ${keyspace}.t WITH cdc = {'enabled': true}`);
    }
  }
  // Wide and narrow SSTables by turns, which is what the loader's faults need.
  for (const [round, count] of [30, 1, 30].entries()) {
    const written = Array.from({ length: count }, (_, at) => [`k${round * 20 + at}`, `v${round}`]);
    Object.assign(rows, Object.fromEntries(written));
    delete rows[`k${round}`];
    for (const table of tables) {
      sim.write(table, { ...Object.fromEntries(written), [`k${round}`]: null });
      sim.flush(table);
    }
  }
  const schema = schemaOf(c);

  const backup = await backUp(c, { keyspace: keyspaces });
  await c.runTask('validate_backup', { location: backup.location, read_data: 100 });

  const restore = { ...backup, restore_tables: true, keyspace: keyspaces, batch_size: 3 };
  for (const table of tables) sim.execute(`TRUNCATE ${table}`);
  await c.runTask('restore', restore);
  for (const table of tables) sim.assertRows(table, rows);
  expect(schemaOf(c)).toEqual(schema);

  // Before 6.0 a schema is restored only into another cluster.
  if (release.has('6.0')) {
    for (const keyspace of keyspaces) sim.execute(`DROP KEYSPACE ${keyspace}`);
    await c.runTask('restore', { ...restore, restore_schema: true });
    for (const table of tables) sim.assertRows(table, rows);
    const withoutIds = (statements: string[]) =>
      statements.map((cql) => cql.replace(/ID = [\da-f-]{36}/, 'ID')).sort();
    expect(withoutIds(schemaOf(c))).toEqual(withoutIds(schema));
  }

  for (const table of tables) {
    sim.write(table, { missed: 'x' }, { on: sim.replicasOf(table, 'missed').slice(1) });
  }
  await c.runTask('repair', { keyspace: keyspaces });
  for (const table of tables) sim.assertRows(table, { ...rows, missed: 'x' });
  expect(await outstanding(c)).toEqual([]);
}
