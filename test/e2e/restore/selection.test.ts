import {
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
  cpSync,
} from 'node:fs';
import { basename } from 'node:path';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { useDeployment } from '../../support/deployment.ts';
import {
  backUp,
  BOTH,
  CHANGE,
  copyBucket,
  createShop,
  editJson,
  editOrders,
  inflateBackup,
  ORDERS,
  outstanding,
  refusal,
  schemaOf,
  SMALL,
  stagedFiles,
  startAgain,
} from './shop.ts';

const d = useDeployment({ nodes: 2, scylla: { ...SMALL, nodes: [{ rack: 'a' }, { rack: 'b' }] } });
const DATA = /shop.table.orders.*-Data\.db$/;
let rows: Record<string, string>;
let backup: Awaited<ReturnType<typeof backUp>>;
let tables: object;
let emptyTables: string;

beforeAll(async () => {
  rows = createShop(d);
  d.sim.createTable('shop.carts', { replication: 2 });
  d.sim.createTable('other.notes', { replication: 2, tablets: true });
  d.sim.write('other.notes', { note: 'saved' });
  d.sim.execute(
    'CREATE TABLE other.shapes (id int PRIMARY KEY, a text, gone int); ALTER TABLE other.shapes DROP gone',
  );
  emptyTables = d.sim
    .execute('DESCRIBE SCHEMA WITH INTERNALS')
    .filter(({ keyspace_name }: any) => ['shop', 'other'].includes(keyspace_name))
    .map(({ create_statement }: any) => create_statement)
    .join('\n');
  backup = await backUp(d);
  tables = { ...backup, restore_tables: true };
});

beforeEach(() => {
  d.sim.execute('DROP KEYSPACE IF EXISTS shop; DROP KEYSPACE IF EXISTS other');
  d.sim.execute(emptyTables);
});

function flipByte(path: string) {
  const bytes = readFileSync(path);
  bytes[0]! ^= 1;
  writeFileSync(path, bytes);
}

describe('mistakes', () => {
  it.each([
    ['tag', () => ['-T', 'sm_20200101000000UTC'], /backup sm_20200101000000UTC not found/],
    [
      'keyspace',
      () => ['-T', backup.snapshot_tag, '-K', 'shop,typo'],
      /has no typo; its keyspaces are/,
    ],
  ])('an unknown %s gives one clear line, and leaves nothing', async (_what, flags, message) => {
    const { code, stderr } = await d.sctool(
      'restore',
      '-L',
      d.location,
      '--restore-tables',
      ...flags(),
    );
    expect(code).toBe(1);
    expect(stderr.trim().split('\n')).toEqual([
      expect.stringMatching(message),
      expect.stringMatching(/^Trace ID/),
    ]);
    expect([...stagedFiles(d), ...(await outstanding(d))]).toEqual([]);
  });

  it('names each property that is wrong', async () => {
    for (const [properties, message] of [
      [{ restore_tables: false }, 'choose what to restore'],
      [{ location: [] }, 'location: missing'],
      [{ location: [d.location, d.location] }, 'given twice'],
      [{ snapshot_tag: 'yesterday' }, 'invalid snapshot tag'],
      [{ batch_size: -1 }, 'batch_size'],
      [{ dc_mapping: { a: 'dc1', b: 'dc1' } }, 'more than one datacenter'],
      [{ dc_mapping: { typo: 'dc1' } }, 'the backup has only dc1'],
      [{ keyspace: ['nothing*'] }, 'matches nothing*'],
      [{ rename: { 'shop.typo': 'shop.x' } }, 'shop.typo is not among'],
      [{ method: 'native' }, '--method auto'],
      [{ restore_schema: true }, 'table other.notes exists already'],
    ] as const) {
      expect(await refusal(d, { ...tables, ...properties })).toContain(message);
    }
  });

  it('refuses while a node is down', async () => {
    await d.sim.stopNode(d.sim.node(1));
    try {
      expect(await refusal(d, tables)).toContain(d.sim.node(1).address);
    } finally {
      await d.sim.startNode(d.sim.node(1));
    }
  });

  it('shows how a table differs from the backup', async () => {
    d.sim.execute('DROP TABLE other.shapes');
    expect(await refusal(d, tables)).toContain('lacks tables of the backup (other.shapes)');
    d.sim.execute(`CREATE MATERIALIZED VIEW other.shapes AS SELECT * FROM other.notes
      WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`);
    expect(await refusal(d, tables)).toContain('lacks tables of the backup (other.shapes)');
    d.sim.execute('DROP MATERIALIZED VIEW other.shapes');
    d.sim.execute('CREATE TABLE other.shapes (id int PRIMARY KEY, a int)');
    expect(await refusal(d, tables)).toMatch(
      /other.shapes: column a is text in the backup and int in the cluster, and .* dropped column gone/,
    );
  });

  it('refuses files in a format that the nodes cannot read, and more than fits', async () => {
    const bucket = copyBucket(d);
    const { location } = bucket;
    inflateBackup(bucket);
    expect(await refusal(d, { ...tables, location })).toMatch(
      /not enough disk space.*needs about 8/,
    );

    editOrders(bucket, (entry, paths) => {
      for (const path of paths) renameSync(path, path.replace(/\/m.-(?=[^/]+$)/, '/zz-'));
      entry.files = entry.files.map((name: string) => `zz${name.slice(2)}`);
    });
    expect(await refusal(d, { ...tables, location })).toContain(
      'cannot read the SSTable format "zz"',
    );
  });
});

describe('a damaged backup', () => {
  it.each([
    [
      'a lost file',
      DATA,
      rmSync,
      /SSTable \S+ of shop.orders from node \S+ is unusable: \S+-Data.db is missing/,
    ],
    ['a truncated file', DATA, (path: string) => truncateSync(path, 3), /has 3 bytes, expected/],
    ['a lost manifest', /_manifest\.json\.gz$/, rmSync, /the manifest of node \S+ .* is missing/],
    [
      'an unfinished node',
      /_manifest\.json\.gz$/,
      (path: string) => renameSync(path, `${path}.tmp`),
      /did not finish/,
    ],
    ['a lost schema file', /schema_with_internals/, rmSync, /the schema file \S+ is missing/],
  ])(
    'with %s is refused up front, or restored in part on request',
    async (_what, pattern, damage, message) => {
      const { location, files } = copyBucket(d);
      damage(files(pattern)[0]!);
      expect(await refusal(d, { ...tables, location })).toMatch(message);

      const { run } = await d.runTask('restore', {
        ...tables,
        location,
        keyspace: [ORDERS],
        allow_partial: true,
      });
      expect(run.notices.filter((text: string) => text.startsWith('partial'))).toEqual([
        expect.stringMatching(message),
      ]);
      // The other replica's files have the same rows.
      d.sim.assertRows(ORDERS, rows);
    },
  );

  it('with a flipped byte stops before loading it, and goes on after an update', async () => {
    const { location, files } = copyBucket(d);
    const [path] = files(DATA);
    flipByte(path!);
    const task = await d.startTask('restore', { ...tables, location });
    const { run } = await d.waitForStatus(task, 'ERROR');
    expect(run.cause).toMatch(new RegExp(`${basename(path!)} is damaged.*--allow-partial`));
    expect(stagedFiles(d)).toEqual([]);

    const properties = { ...tables, location, snapshot_tag: 'sm_20200101000000UTC' };
    const retagged = await d.api('PUT', `task/${task}`, {
      type: 'restore',
      enabled: true,
      properties,
    });
    expect(retagged.body.message).toContain('snapshot_tag: it cannot be changed');
    await d.sctoolOk('restore', 'update', task, '--allow-partial');
    const { progress } = await startAgain(d, task);
    expect(await d.sctoolOk('progress', task)).toContain(basename(path!));
    expect(progress.failed).toBeGreaterThan(0);
    expect(progress.restored + progress.failed).toBe(progress.size);
    d.sim.assertRows(ORDERS, rows);
  });

  it('with a flipped byte that a validation has found is refused up front', async () => {
    const { location, files } = copyBucket(d);
    const [path] = files(DATA);
    flipByte(path!);
    await d.waitForStatus(
      await d.startTask('validate_backup', { location, read_data: 100 }),
      'ERROR',
    );
    expect(await refusal(d, { ...tables, location })).toContain(basename(path!));
  });

  it('never replays schema.tar.gz', async () => {
    const { location, files } = copyBucket(d);
    const [schema] = files(/schema_with_internals/);
    renameSync(schema!, schema!.replace('schema_with_internals.json.gz', 'schema.tar.gz'));
    for (const path of files(/_manifest\.json\.gz$/))
      editJson(path, (text) => text.replace('"drydock":{"format', '"other":{"format'));
    expect(await refusal(d, { ...backup, location, restore_schema: true })).toContain(
      'schema.tar.gz lacks details',
    );
  });
});

describe('in a live cluster', () => {
  it('restores one table that was created anew, and touches nothing else', async () => {
    d.sim.write('other.notes', { note: 'live' });
    d.sim.execute(`DROP KEYSPACE shop`);
    d.sim.createTable(ORDERS, { replication: 2 });
    d.sim.write(ORDERS, { later: 'kept' });
    const statements = d.sim.cql.log.length;

    const { run } = await d.runTask('restore', { ...tables, keyspace: [ORDERS] });
    d.sim.assertRows(ORDERS, { ...rows, later: 'kept' });
    d.sim.assertRows('other.notes', { note: 'live' });
    expect(run.notices).toEqual(
      ['shop.orders is not empty', 'has index shop.orders_value_idx', 'has view shop.by_value'].map(
        (words) => expect.stringContaining(words),
      ),
    );
    const changes = d.sim.cql.log.slice(statements).filter(({ text }) => CHANGE.test(text));
    expect(changes.map(({ text }) => text.slice(0, 27))).toEqual(
      Array(2).fill('ALTER TABLE "shop"."orders"'),
    );
  });

  it("brings yesterday's table back beside today's, through sctool", async () => {
    d.sim.write(ORDERS, { today: 'only' });
    const [before, statements] = [schemaOf(d), d.sim.cql.log.length];
    const flags = [
      '-L',
      d.location,
      '-T',
      'latest',
      '--restore-schema',
      '--restore-tables',
      '-K',
      ORDERS,
    ];
    const command = ['restore', ...flags, '--rename', 'shop.orders=shop.old'];

    expect(await d.sctoolOk(...command, '--dry-run')).toMatch(
      /shop.old_value_idx.*shop.old_by_value/s,
    );
    expect(schemaOf(d)).toEqual(before);
    expect(await d.sctool(...command, '--wait')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`the latest complete backup is ${backup.snapshot_tag}`),
    });
    d.sim.assertRows('shop.old', rows);
    d.sim.assertRows(ORDERS, { today: 'only' });
    expect(d.sim.tableId('shop.old')).not.toBe(d.sim.tableId(ORDERS));
    expect(schemaOf(d).filter((cql: string) => !/\bold\b/.test(cql))).toEqual(before);
    const changes = d.sim.cql.log.slice(statements).filter(({ text }) => CHANGE.test(text));
    expect(changes.filter(({ text }) => /\borders\b/.test(text))).toEqual([]);
    expect((await d.sctool(...command)).stderr).toContain('table shop.old exists already');
  });

  it("neither loads nor loses somebody else's files in upload/", async () => {
    const directories = d.sim.nodes.map((node) => d.sim.tableDirectory(ORDERS, node));
    for (const directory of directories) writeFileSync(`${directory}/upload/me-9-big-Data.db`, 'x');
    await d.runTask('restore', tables);
    d.sim.assertRows(ORDERS, rows);
    expect(d.sim.loads.matching(({ files }) => 'me-9-big-Data.db' in files)).toEqual([]);
    for (const directory of directories) {
      expect(readdirSync(directory, { recursive: true })).toContainEqual(
        expect.stringMatching(/^upload-set-aside-\d+\/me-9-big-Data.db$/),
      );
    }
  });

  it('leaves compaction on, and downloads slowly, where asked', async () => {
    const { location } = copyBucket(d);
    d.sim.placeSSTable('shop.carts', d.sim.node(0), Buffer.alloc(1.5 * 2 ** 20));
    const large = await backUp(d, { location, keyspace: ['shop.carts'] });
    const gate = d.sim.loads.hold('shop.carts');
    const flags = { allow_compaction: true, rate_limit: ['dc1:1'], transfers: -1 };
    const task = await d.startTask('restore', { ...tables, ...large, location, ...flags });
    const { node } = await gate.reached();
    expect(d.sim.autoCompaction('shop.carts', node)).toBe(true);
    gate.release();
    const { progress } = await d.waitForStatus(task, 'DONE');
    expect(progress.hosts[0].download_duration).toBeGreaterThan(450);
  });

  it('restores a keyspace under another name, and says which tables the backup left out', async () => {
    const { location } = copyBucket(d);
    d.sim.write(ORDERS, rows);
    const ordersOnly = await backUp(d, { location, keyspace: [ORDERS] });
    d.sim.execute(`TRUNCATE ${ORDERS}`);
    const { run } = await d.runTask('restore', {
      ...ordersOnly,
      ...BOTH,
      location,
      keyspace: ['shop'],
      rename: { shop: 'copy' },
    });
    expect(run.notices).toContain(
      'the backup has the schema but no files of these tables, so they stay empty: copy.carts',
    );
    d.sim.assertRows('copy.orders', rows);
    d.sim.assertRows(ORDERS, {});
    d.sim.execute('DROP KEYSPACE copy');
  });
});

describe('choosing the backup', () => {
  it('takes for `latest` the newest complete backup that covers the selection, once', async () => {
    const { location, files } = copyBucket(d);
    const newer = await backUp(d, { location, keyspace: ['shop.carts'] });
    const damaged = await backUp(d, { location });
    rmSync(files(new RegExp(`meta.*${damaged.snapshot_tag}`))[0]!);

    async function latest(keyspace: string[]) {
      const properties = { location, snapshot_tag: 'latest', restore_tables: true, keyspace };
      const task = await d.startTask('restore', properties, { enabled: false });
      return (await d.apiOk('GET', `task/${task}`)).properties;
    }
    expect(await latest(['shop.carts'])).toMatchObject({
      snapshot_tag: newer.snapshot_tag,
      source_cluster_id: d.id,
    });
    expect(await latest(['shop'])).toMatchObject({ snapshot_tag: backup.snapshot_tag });
    expect(await latest([])).toMatchObject({ snapshot_tag: backup.snapshot_tag });
  });

  it('names the damaged backup if `latest` finds no other', async () => {
    const { location, files } = copyBucket(d);
    rmSync(files(new RegExp(`meta.*${backup.snapshot_tag}`))[0]!);
    expect(await refusal(d, { ...tables, location, snapshot_tag: 'latest' })).toContain(
      `-T ${backup.snapshot_tag} --allow-partial`,
    );
  });

  it('never merges two clusters that have the same tag', async () => {
    const { location, root } = copyBucket(d);
    const other = '11111111-1111-4111-8111-111111111111';
    cpSync(`${root}/backup/meta/cluster/${d.id}`, `${root}/backup/meta/cluster/${other}`, {
      recursive: true,
    });
    for (const snapshot_tag of [backup.snapshot_tag, 'latest']) {
      expect(await refusal(d, { ...tables, location, snapshot_tag })).toMatch(
        new RegExp(`several.*--source-cluster-id.*${other}`),
      );
    }
    await d.runTask('restore', { ...tables, location, source_cluster_id: d.id });
    d.sim.assertRows(ORDERS, rows);
  });
});
