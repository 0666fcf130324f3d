import { describe, expect, it } from 'vitest';
import type { ScyllaClusterOptions } from '../../../sandbox/scylla/cluster.ts';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import {
  backUp,
  BOTH,
  createShop,
  ORDERS,
  outstanding,
  refusal,
  schemaOf,
  SMALL,
  startAgain,
} from './shop.ts';

const d = useDeployment({ nodes: 1, scylla: SMALL });
const TABLES = { restore_tables: true };
const ROWS = { a: '1', b: '2' };
const NTS = "'class': 'NetworkTopologyStrategy'";
const RACKS = ['a', 'b', 'c'].map((rack) => ({ rack }));
const viewOn = (key: string) => `CREATE MATERIALIZED VIEW shop.by_value AS SELECT * FROM ${ORDERS}
  WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (${key})`;

function cluster(nodes: number, scylla: ScyllaClusterOptions) {
  return addLightCluster(d, { datacenters: { dc1: nodes }, scylla: { ...SMALL, ...scylla } });
}

/** What the node has on record, which `DESCRIBE` does not always show. */
function stored({ sim }: DeployedCluster) {
  return ['tables', 'views', 'indexes'].map((source) =>
    sim
      .execute(`SELECT * FROM system_schema.${source} WHERE keyspace_name = 'shop'`)
      .map(({ id: _id, options, ...row }: any) => {
        const { index_version: _version, ...given } = options ?? {};
        return JSON.stringify({ ...row, given });
      })
      .sort(),
  );
}

async function restore(c: DeployedCluster, properties: object) {
  const { run } = await c.runTask('restore', properties);
  expect(await outstanding(c)).toEqual([]);
  return (run.notices ?? []).join('\n') as string;
}

describe('what DESCRIBE leaves out', () => {
  it.each(['5.4', '6.0.2', '2025.1'] as const)('comes back on %s', async (release) => {
    const c = await cluster(1, { release });
    const rows = createShop(c, 1);
    c.sim.execute(`
      ALTER TABLE ${ORDERS} ADD ("Tags" set<int>, sizes map<int, int>, path frozen<list<int>>);
      CREATE INDEX by_tag ON ${ORDERS} ("Tags");
      CREATE INDEX by_size ON ${ORDERS} (entries(sizes));
      CREATE INDEX by_path ON ${ORDERS} (full(path));
      CREATE INDEX by_own_path ON ${ORDERS} ((key), full(path));
      ALTER MATERIALIZED VIEW shop.by_value
        WITH compaction = {'class': 'LeveledCompactionStrategy', 'enabled': 'false'}`);
    const backup = await backUp(c);
    if (release !== '5.4') {
      const before = stored(c);
      c.sim.execute('DROP KEYSPACE shop');
      await restore(c, { ...backup, restore_schema: true });
      expect(stored(c)).toEqual(before);
    }

    c.sim.execute(`TRUNCATE ${ORDERS};
      ALTER MATERIALIZED VIEW shop.by_tag_index WITH synchronous_updates = true AND gc_grace_seconds = 7`);
    const before = stored(c);
    await restore(c, { ...backup, ...TABLES, keyspace: ['shop'] });
    c.sim.assertRows(ORDERS, rows);
    expect(c.sim.cql.matching(/^DROP (INDEX|MATERIALIZED)/)).toHaveLength(6);
    expect(stored(c)).toEqual(before);
  });

  it.each(['2025.4', '2026.2'] as const)('of a vector index comes back on %s', async (release) => {
    const c = await cluster(1, { release });
    c.sim.createTable(ORDERS, { tablets: true });
    c.sim.write(ORDERS, ROWS);
    c.sim.execute(`ALTER TABLE ${ORDERS} ADD v vector<float, 3>;
      CREATE CUSTOM INDEX ann ON ${ORDERS} (v) USING 'vector_index' WITH OPTIONS = {'similarity_function': 'EUCLIDEAN'};
      ALTER TABLE ${ORDERS}_scylla_cdc_log WITH comment = 'tuned'`);
    const before = stored(c);
    const backup = await backUp(c);
    c.sim.execute('DROP KEYSPACE shop');

    await restore(c, { ...backup, ...BOTH });
    c.sim.assertRows(ORDERS, ROWS);
    expect(c.sim.cql.matching(/^DROP INDEX/)).toHaveLength(1);
    expect(stored(c)).toEqual(before);
  });

  it('includes whether a keyspace of 6.2 uses tablets, and options that an ALTER resets', async () => {
    const c = await cluster(1, { release: '6.2' });
    c.sim.createTable('metrics.samples', { tablets: true });
    c.sim.createTable(ORDERS);
    c.sim.write(ORDERS, ROWS);
    c.sim.execute(`ALTER TABLE ${ORDERS} WITH cdc = {'enabled': true};
      ALTER TABLE ${ORDERS}_scylla_cdc_log WITH comment = 'tuned'`);
    const before = stored(c);
    const backup = await backUp(c);
    c.sim.execute('DROP KEYSPACE shop; DROP KEYSPACE metrics');

    await restore(c, { ...backup, ...BOTH });
    expect(stored(c)).toEqual(before);
    expect(c.sim.cql.matching(/^CREATE KEYSPACE metrics .*'enabled': true/)).toHaveLength(1);
  });
});

describe('a view that the node would not create again', () => {
  it('stays in place', async () => {
    const c = await cluster(2, { nodes: RACKS });
    c.sim.createTable(ORDERS, { replication: 2, tablets: true });
    c.sim.write(ORDERS, ROWS);
    c.sim.execute(`${viewOn('value, key')}; CREATE INDEX by_index ON ${ORDERS} (value)`);
    const backup = await backUp(c);
    // As after an upgrade from a release that did not count racks.
    c.sim.execute(`ALTER KEYSPACE shop WITH replication = {${NTS}, 'dc1': 3}; TRUNCATE ${ORDERS}`);
    const id = c.sim.tableId('shop.by_value');

    const notices = await restore(c, { ...backup, ...TABLES });
    c.sim.assertRows(ORDERS, ROWS);
    expect(notices).toMatch(/view shop.by_value is left in place.*RF-rack-valid/);
    expect(notices).toContain('index shop.by_index is left in place');
    expect(c.sim.cql.matching(/^DROP/)).toEqual([]);
    expect(c.sim.tableId('shop.by_value')).toBe(id);
  });

  it('after it was dropped ends a rollback at once, which says how to go on', async () => {
    createShop(d, 1);
    const backup = await backUp(d);
    const gate = d.sim.loads.hold(ORDERS);
    const task = await d.startTask('restore', { ...backup, ...TABLES });
    await gate.reached();
    const accept = d.sim.cql.fail(/^CREATE INDEX/, { times: 9, code: 0x2200, message: 'no more' });
    gate.release();
    await d.waitForStatus(task, 'ERROR');

    const { code, stderr } = await d.sctool('restore', 'rollback', '--wait');
    expect(code).toBe(1);
    expect(stderr).toMatch(
      /no more; remove the cause.*It was: CREATE INDEX IF NOT EXISTS orders_v/,
    );
    expect(await outstanding(d)).toEqual([expect.stringContaining('orders_value_idx is dropped')]);

    d.sim.execute(`CREATE INDEX orders_value_idx ON ${ORDERS} (value)`);
    await startAgain(d, task);
    expect(await outstanding(d)).toEqual([]);
    accept();
    d.sim.execute('DROP KEYSPACE shop');
  });
});

describe('the tombstone_gc mode repair', () => {
  it('becomes timeout at one replica, with a warning', async () => {
    const c = await cluster(2, { release: '2025.1' });
    c.sim.createTable(ORDERS, { replication: 2 });
    c.sim.write(ORDERS, ROWS);
    const toRepairMode = `ALTER TABLE ${ORDERS} WITH tombstone_gc = {'mode': 'repair'}`;
    c.sim.execute(toRepairMode);
    const backup = await backUp(c);
    const oneReplica = `KEYSPACE shop WITH replication = {${NTS}, 'dc1': 1} AND tablets = {'enabled': false}`;
    const warning = 'table shop.orders gets the tombstone_gc mode timeout instead of repair';

    c.sim.execute(`ALTER ${oneReplica}`);
    const notices = await restore(c, { ...backup, ...TABLES });
    expect(notices).toContain(warning);
    expect(notices).toContain('now has the tombstone_gc mode timeout');
    expect(c.sim.tombstoneGc(ORDERS)).toMatchObject({ mode: 'timeout' });

    c.sim.execute(`DROP KEYSPACE shop; CREATE ${oneReplica}`);
    expect(await restore(c, { ...backup, ...BOTH })).toContain(warning);
    expect(c.sim.tombstoneGc(ORDERS)).toMatchObject({ mode: 'timeout' });
    c.sim.assertRows(ORDERS, ROWS);
  });
});

describe('a tablet keyspace with a view', () => {
  it("is refused beforehand where the racks or the node's options do not allow it", async () => {
    const old = await cluster(2, { release: '6.2' });
    old.sim.createTable(ORDERS, { replication: 2, tablets: true });
    old.sim.execute(viewOn('key, value'));
    const properties = { ...(await backUp(old)), restore_schema: true };

    for (const [scylla, message] of [
      [{ release: '2025.1' }, 'views-with-tablets among its experimental_features'],
      [{ release: '2025.4' }, 'only with rf_rack_valid_keyspaces on'],
      [{ release: '2025.4', rfRackValidKeyspaces: true }, 'allows tablets only with one replica'],
      [{ release: '2026.1' }, 'view shop.by_value, keeps 2 replicas in dc1, which has 1 rack(s)'],
    ] as const) {
      expect(await refusal(await cluster(2, scylla), properties)).toContain(message);
    }

    // This one picks two of its three racks, and keeps the view with its table's tablets.
    const c = await cluster(3, { release: '2026.1', rfRackValidKeyspaces: true, nodes: RACKS });
    expect(await restore(c, properties)).toContain('view shop.by_value gets the tombstone_gc mode');
    expect(c.sim.tombstoneGc(ORDERS)).toMatchObject({ mode: 'repair' });
    expect(c.sim.tombstoneGc('shop.by_value')).toMatchObject({ mode: 'timeout' });
  });
});

it('a log of CDC that was turned off is not made into a table', async () => {
  d.sim.createTable('once.events');
  const cdc = (enabled: boolean) => `ALTER TABLE once.events WITH cdc = {'enabled': ${enabled}}`;
  d.sim.execute(`${cdc(true)}; ${cdc(false)}`);
  const backup = await backUp(d, { keyspace: ['once'] });
  d.sim.execute('DROP KEYSPACE once');

  const notices = await restore(d, { ...backup, ...BOTH, keyspace: ['once'] });
  expect(notices).toContain('once.events_scylla_cdc_log is not created');
  d.sim.execute(cdc(true));
  expect(schemaOf(d).join()).toContain('ALTER TABLE once.events_scylla_cdc_log');
});

it('a statement that cannot be read stops only a restore that needs it', async () => {
  for (const table of ['odd.notes', 'even.notes']) {
    d.sim.createTable(table);
    d.sim.write(table, ROWS);
  }
  d.sim.execute(`CREATE FUNCTION odd.price(a int) CALLED ON NULL INPUT RETURNS text LANGUAGE lua
    AS 'return "$$"'`);
  const backup = await backUp(d);
  d.sim.execute('DROP KEYSPACE even; DROP TABLE odd.notes');

  expect(await refusal(d, { ...backup, ...BOTH, keyspace: ['odd'] })).toContain(
    'function odd.price: cannot read the CQL statement',
  );
  await restore(d, { ...backup, ...BOTH, keyspace: ['even', 'odd.notes'] });
  for (const table of ['odd.notes', 'even.notes']) d.sim.assertRows(table, ROWS);
});
