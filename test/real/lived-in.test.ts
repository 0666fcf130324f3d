// Restores on a cluster with a past. Each case is judged by the rows on the replicas.
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { writeNodeFiles } from '../../sandbox/cassandra/node-files.ts';
import { runProgram } from '../../sandbox/launcher/programs.ts';
import { splitStatements } from '../../server/schema/cql/tokens.ts';
import { startAgain } from '../e2e/restore/shop.ts';
import { flush, rewriteTable } from '../histories/node-steps.ts';
import {
  backUp,
  count,
  countOn,
  createKeyspace,
  d,
  fill,
  keyValueTable,
  restore,
  restoreOk,
  run,
  storedFiles,
  withoutToc,
  yaml,
} from './lived-in.ts';
import { adoptionCases } from './restore-less.ts';

describe('SSTables that were streamed whole', () => {
  beforeAll(() => createKeyspace('streamed'));

  it('by a restore are backed up, validated, downloaded and restored', async () => {
    const rows = await keyValueTable('streamed.twice', 200);
    const first = await backUp('streamed');
    await run('TRUNCATE streamed.twice');
    await restoreOk(first, '--strategy', 'stream');
    const second = await backUp('streamed');
    expect(withoutToc('streamed')).not.toEqual([]);

    await d.runTask('validate_backup', { location: [d.location], read_data: 100 });
    const directory = join(d.sandbox.directory, 'downloaded');
    const download = await runProgram('scylla-manager-agent', [
      'download-files',
      '-c',
      d.agents[0]!.configFile,
      '-L',
      d.location,
      '-T',
      second,
      '-d',
      directory,
      '-K',
      'streamed',
    ]);
    expect(download.code, download.stderr).toBe(0);
    await run('TRUNCATE streamed.twice');
    await restoreOk(second);
    await d.expectRows('streamed.twice', rows);
  });

  it('by a repair are restored', async () => {
    await createKeyspace('repaired');
    await run('CREATE TABLE repaired.t (key text PRIMARY KEY, value text)');
    await d.database.missWrites(d.nodes[1]!, async () => {
      await d.cql("INSERT INTO repaired.t (key, value) VALUES ('a', '1')", [], { consistency: 1 });
    });
    await d.runTask('repair', { keyspace: ['repaired'] });
    const tag = await backUp('repaired');
    expect(withoutToc('repaired')).not.toEqual([]);

    await run('TRUNCATE repaired.t');
    await restoreOk(tag);
    await d.expectRows('repaired.t', { a: '1' });
  });

  it('that are all lost fail a partial restore, whose advice works', async () => {
    await createKeyspace('partly');
    const rows = await keyValueTable('partly.kept', 5);
    await keyValueTable('partly.lost', 5);
    const tag = await backUp('partly');
    for (const path of storedFiles('partly')) if (/\/lost\/.*Data\.db$/.test(path)) rmSync(path);
    await run('TRUNCATE partly.kept');

    const refused = await restore(tag, '--allow-partial');
    expect(refused.code).toBe(1);
    expect(refused.output).toContain('nothing of partly.lost can be loaded');
    await restoreOk(tag, '-K', '*,!partly.lost');
    await d.expectRows('partly.kept', rows);
  });
});

it('an SSTable that a scrub has damaged fails the backup, whose advice works', async () => {
  await createKeyspace('scrubbed');
  await run(`CREATE TABLE scrubbed.t (k int, c int, v text, PRIMARY KEY (k, c))
    WITH compression = {'class': 'LZ4Compressor', 'chunk_length_in_kb': 1}`);
  const insert = 'INSERT INTO scrubbed.t (k, c, v) VALUES (?, ?, ?)';
  for (const k of [1, 2, 3])
    for (const c of [1, 2, 3]) await d.cql(insert, [k, c, 'v'.repeat(3000)]);
  // Cassandra 5.0 gives up on this partition when it has already copied some chunks of it.
  await run('DELETE FROM scrubbed.t WHERE k = 2 AND c > 5');
  const node = d.cassandra.nodes[0]!;
  await rewriteTable(node, 'scrubbed', 't', 'scrub');

  const task = await d.startTask('backup', { location: [d.location], keyspace: ['scrubbed'] });
  const { run: failed } = await d.waitForStatus(task, 'ERROR');
  expect(failed.cause).toMatch(/is damaged.*stop this node's agent/);

  await d.agents[0]!.stop();
  const { progress } = await d
    .runTask('backup', { location: [d.location], keyspace: ['scrubbed'] })
    .finally(() => d.agents[0]!.start());
  await run('DROP KEYSPACE scrubbed');
  await restoreOk(progress.snapshot_tag, '--restore-schema', '-K', 'scrubbed');
  expect(await countOn(0, 'scrubbed.t')).toBe(9);
});

describe('a restore into the same ring', adoptionCases);

describe('schemas', () => {
  it.each(['audit', 'system_auth_copy', 'alternator_t'])(
    "a user's keyspace called %s is restored",
    async (keyspace) => {
      await createKeyspace(keyspace);
      const tables = [`${keyspace}.t`, `${keyspace}.t_scylla_cdc_log`, `${keyspace}.audit_log`];
      let rows = {};
      for (const table of tables) rows = await keyValueTable(table, 3);
      const tag = await backUp(keyspace);
      await run(`DROP KEYSPACE ${keyspace}`);

      await restoreOk(tag, '--restore-schema', '-K', keyspace);
      for (const table of tables) await d.expectRows(table, rows);
    },
  );

  it('every shape of COMPACT STORAGE is restored', async () => {
    await createKeyspace('compact');
    const rows = await keyValueTable('compact.flat', 3, "WITH COMPACT STORAGE AND comment = '*/'");
    await run(
      `CREATE TABLE compact.dense (key text, c int, value text, PRIMARY KEY (key, c))
         WITH COMPACT STORAGE AND CLUSTERING ORDER BY (c DESC)`,
      'CREATE TABLE compact.bare (key text, c int, PRIMARY KEY (key, c)) WITH COMPACT STORAGE',
      "INSERT INTO compact.dense (key, c, value) VALUES ('a', 1, 'x')",
      "INSERT INTO compact.bare (key, c) VALUES ('a', 1)",
    );
    const schema = await d.cql('DESCRIBE KEYSPACE compact');
    const tag = await backUp('compact');
    await run('DROP KEYSPACE compact');

    await restoreOk(tag, '--restore-schema', '-K', 'compact');
    expect(await d.cql('DESCRIBE KEYSPACE compact')).toEqual(schema);
    await d.expectRows('compact.flat', rows);
    expect(await d.cql('SELECT * FROM compact.dense')).toEqual([{ key: 'a', c: 1, value: 'x' }]);
    expect(await d.cql('SELECT * FROM compact.bare')).toEqual([{ key: 'a', c: 1 }]);
    await restoreOk(tag, '--restore-schema', '-K', 'compact', '--rename', 'compact=compact_copy');
    await d.expectRows('compact_copy.flat', rows);
  });

  it('a view of * is restored after its table gained a static column', async () => {
    await createKeyspace('starred');
    await run(
      'CREATE TABLE starred.t (k int, c int, "V" int, PRIMARY KEY (k, c))',
      `CREATE MATERIALIZED VIEW starred.v AS SELECT * FROM starred.t
         WHERE k IS NOT NULL AND c IS NOT NULL PRIMARY KEY (c, k)`,
      'ALTER TABLE starred.t ADD s int static',
      'INSERT INTO starred.t (k, c, "V", s) VALUES (1, 2, 3, 4)',
    );
    const tag = await backUp('starred');
    await run('DROP KEYSPACE starred');

    await restoreOk(tag, '--restore-schema', '-K', 'starred');
    expect(await d.cql('SELECT * FROM starred.t')).toEqual([{ k: 1, c: 2, V: 3, s: 4 }]);
    expect(await d.cql('SELECT * FROM starred.v')).toEqual([{ k: 1, c: 2, V: 3 }]);
  });

  it('a table of keys alone is restored after DROP COMPACT STORAGE', async () => {
    await createKeyspace('emptied');
    await run(
      'CREATE TABLE emptied.t (k int, c int, PRIMARY KEY (k, c)) WITH COMPACT STORAGE',
      'INSERT INTO emptied.t (k, c) VALUES (1, 2)',
      'ALTER TABLE emptied.t DROP COMPACT STORAGE',
    );
    const schema = await d.cql('DESCRIBE KEYSPACE emptied');
    const tag = await backUp('emptied');
    await run('DROP KEYSPACE emptied');

    await restoreOk(tag, '--restore-schema', '-K', 'emptied');
    expect(await d.cql('DESCRIBE KEYSPACE emptied')).toEqual(schema);
    expect(await d.cql('SELECT k, c FROM emptied.t')).toEqual([{ k: 1, c: 2 }]);
  });

  it('COMPACT STORAGE on one side only is judged by the columns that are stored', async () => {
    await createKeyspace('undone');
    const rows = await keyValueTable('undone.flat', 3, 'WITH COMPACT STORAGE');
    const bare = 'CREATE TABLE undone.bare (k int, c int, PRIMARY KEY (k, c))';
    await run(`${bare} WITH COMPACT STORAGE`, 'INSERT INTO undone.bare (k, c) VALUES (1, 2)');
    const tag = await backUp('undone');
    for (const table of ['undone.flat', 'undone.bare']) {
      await run(`TRUNCATE ${table}`, `ALTER TABLE ${table} DROP COMPACT STORAGE`);
    }
    await restoreOk(tag, '-K', 'undone');
    await d.expectRows('undone.flat', rows);
    expect(await count('undone.bare')).toBe(1);

    await run('DROP TABLE undone.flat', 'DROP TABLE undone.bare', bare);
    await run('CREATE TABLE undone.flat (key text PRIMARY KEY, value text)');
    const { output } = await restore(tag, '-K', 'undone', '--dry-run');
    expect(output.match(/COMPACT STORAGE only in the backup/g), output).toHaveLength(2);
    await restoreOk(tag, '--restore-schema', '-K', 'undone', '--rename', 'undone=undone_copy');
    await d.expectRows('undone_copy.flat', rows);
  });

  it('a single table brings the function that masks it', async () => {
    await createKeyspace('masked');
    await run(
      `CREATE FUNCTION masked.hide(a text) CALLED ON NULL INPUT RETURNS text
         LANGUAGE java AS 'return "x";'`,
      'CREATE TABLE masked.t (key text PRIMARY KEY, value text MASKED WITH masked.hide())',
    );
    await fill('masked.t', 3);
    const tag = await backUp('masked');
    await run('DROP KEYSPACE masked');

    const flags = ['--restore-schema', '-K', 'masked.t'];
    await restoreOk(tag, ...flags, '--rename', 'masked=masked_copy');
    await restoreOk(tag, ...flags);
    await restoreOk(tag, ...flags, '--rename', 'masked.t=masked.old');
    for (const table of ['masked_copy.t', 'masked.t', 'masked.old']) {
      expect(await count(table)).toBe(3);
      const [{ create_statement }] = await d.cql(`DESCRIBE TABLE ${table}`);
      expect(create_statement).toMatch(/MASKED WITH masked(_copy)?\.hide/);
    }
  });

  it('a legacy index stays one where SAI is the default', async () => {
    await createKeyspace('legacy');
    await keyValueTable('legacy.t', 3);
    await run("CREATE INDEX by_value ON legacy.t (value) USING 'legacy_local_table'");
    const indexes = () =>
      d.cql("SELECT * FROM system_schema.indexes WHERE keyspace_name = 'legacy'");
    const before = await indexes();
    const tag = await backUp('legacy');

    await restoreOk(tag, '-K', 'legacy');
    expect(await indexes()).toEqual(before);
    await run('DROP KEYSPACE legacy');
    await restoreOk(tag, '--restore-schema', '-K', 'legacy');
    expect(await indexes()).toEqual(before);
  });

  it('a column that the table dropped as another kind is refused, and restored beside it', async () => {
    await createKeyspace('rekinded');
    const rows = await keyValueTable('rekinded.t', 3);
    const tag = await backUp('rekinded');
    await run(
      'DROP TABLE rekinded.t',
      'CREATE TABLE rekinded.t (key text PRIMARY KEY, value set<text>)',
      'ALTER TABLE rekinded.t DROP value',
    );

    const { code, output } = await restore(tag, '-K', 'rekinded');
    expect(code, output).toBe(1);
    expect(output).toMatch(/was set<text> when the cluster dropped it.*--rename/);
    await restoreOk(tag, '--restore-schema', '-K', 'rekinded', '--rename', 'rekinded.t=rekinded.u');
    await d.expectRows('rekinded.u', rows);
  });

  it('the advice about a CDC table with large rows works', async () => {
    await createKeyspace('logged', { dc2: 1 });
    await run('CREATE TABLE logged.t (k int, c int, b blob, PRIMARY KEY (k, c)) WITH cdc = true');
    for (let c = 0; c < 30; c++) {
      await d.cql('INSERT INTO logged.t (k, c, b) VALUES (0, ?, ?)', [c, Buffer.alloc(100_000)]);
    }
    const tag = await backUp('logged');
    await run('TRUNCATE logged.t');

    const { output } = await restore(tag, '-K', 'logged', '--name', 'logged');
    expect(output).toContain('turn cdc off');
    await run('ALTER TABLE logged.t WITH cdc = false');
    await d.sctoolOk('start', 'restore/logged', '--wait');
    expect(await count('logged.t')).toBe(30);
  });

  it('a keyspace that lives only in the second datacenter is restored', async () => {
    await createKeyspace('far', { dc2: 1 });
    const rows = await keyValueTable('far.t', 20);
    const tag = await backUp('far');
    await run('TRUNCATE far.t');

    await restoreOk(tag);
    await d.expectRows('far.t', rows);
  });

  it('a table is restored after its type has grown and its key was renamed', async () => {
    await createKeyspace('typed');
    await run(
      'CREATE TYPE typed.address (street text)',
      'CREATE TABLE typed.gone (id int PRIMARY KEY, home frozen<address>, work address)',
      'CREATE TABLE typed.kept (id int PRIMARY KEY, note text)',
      "INSERT INTO typed.gone (id, home, work) VALUES (1, {street: 'a'}, {street: 'b'})",
      "INSERT INTO typed.kept (id, note) VALUES (1, 'x')",
    );
    const tag = await backUp('typed');
    await run(
      'ALTER TYPE typed.address ADD zip int',
      'ALTER TYPE typed.address RENAME street TO road',
      'DROP TABLE typed.gone',
      'ALTER TABLE typed.kept RENAME id TO key',
      'TRUNCATE typed.kept',
    );

    await restoreOk(tag, '--restore-schema', '-K', 'typed.gone');
    expect(await d.cql('SELECT * FROM typed.gone')).toEqual([
      { id: 1, home: { road: 'a' }, work: { road: 'b', zip: null } },
    ]);
    await restoreOk(tag, '-K', 'typed.kept');
    expect(await d.cql('SELECT * FROM typed.kept')).toEqual([{ key: 1, note: 'x' }]);
  });

  it('the advice about dropped columns works under a view and an index', async () => {
    await createKeyspace('migrated');
    const rebuild = [
      'CREATE TABLE migrated.t (key text PRIMARY KEY, value text, back int)',
      "CREATE INDEX by_back ON migrated.t (back) USING 'legacy_local_table'",
      `CREATE MATERIALIZED VIEW migrated.v AS SELECT * FROM migrated.t
         WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`,
    ];
    await run(
      'CREATE TABLE migrated.t (key text PRIMARY KEY, value text, old text, back int)',
      "INSERT INTO migrated.t (key, value, old, back) VALUES ('a', '1', 'x', 7)",
    );
    await backUp('migrated');
    await run(
      // Not a whole millisecond, as when several columns are dropped at once.
      `ALTER TABLE migrated.t DROP (old, back) USING TIMESTAMP ${Date.now()}001`,
      'ALTER TABLE migrated.t ADD back int',
      "INSERT INTO migrated.t (key, value, back) VALUES ('b', '2', 8)",
    );
    const tag = await backUp('migrated');
    await run('DROP TABLE migrated.t', ...rebuild);
    const columns = "system_schema.columns WHERE keyspace_name = 'migrated'";
    const before = await count(columns);

    const { output } = await restore(tag);
    const advice = /\(run: (.*;)\)/.exec(output)?.[1];
    expect(advice, output).toBeDefined();
    await run(...splitStatements(advice!));
    await restoreOk(tag);

    expect(await count(columns)).toBe(before);
    expect(await d.cql('SELECT key, back FROM migrated.t')).toEqual([
      { key: 'a', back: null },
      { key: 'b', back: 8 },
    ]);
    expect([await count('migrated.v'), await count('migrated.t WHERE back = 8')]).toEqual([2, 1]);
  });
});

describe('a table that is not empty', () => {
  beforeAll(() => createKeyspace('merged'));

  it('with counters gets a warning, whose way out gives the saved counts', async () => {
    await run(
      'CREATE TABLE merged.hits (id int PRIMARY KEY, n counter)',
      ...Array<string>(10).fill('UPDATE merged.hits SET n = n + 100 WHERE id = 1'),
    );
    const tag = await backUp('merged.hits');
    await run('TRUNCATE merged.hits', 'UPDATE merged.hits SET n = n + 1 WHERE id = 1');

    const warning = /merged\.hits has counters.*stop the writers and add --truncate/;
    expect(await restoreOk(tag, '--dry-run')).toMatch(warning);
    expect(await restoreOk(tag)).toMatch(warning);
    await run('TRUNCATE merged.hits');
    expect(await restoreOk(tag)).not.toMatch(warning);
    expect(Number((await d.cql('SELECT n FROM merged.hits'))[0].n)).toBe(1000);
  });

  it('is told whether its deletions win', async () => {
    const rows = await keyValueTable('merged.brief', 2, 'WITH gc_grace_seconds = 0');
    await keyValueTable('merged.lasting', 2);
    const tag = await backUp('merged');
    await run(...['brief', 'lasting'].map((t) => `DELETE FROM merged.${t} WHERE key = 'k0'`));
    // A tombstone can go from the second after the one in which it was written.
    const deletedAt = Math.floor(Date.now() / 1000);
    await expect
      .poll(() => Math.floor(Date.now() / 1000), { timeout: 5000 })
      .toBeGreaterThan(deletedAt);
    for (const node of d.cassandra.nodes) {
      await node.exec('forceKeyspaceFlush(java.lang.String,[Ljava.lang.String;)', ['merged', []]);
      await node.exec('forceKeyspaceCompaction(boolean,java.lang.String,[Ljava.lang.String;)', [
        false,
        'merged',
        [],
      ]);
    }

    const output = await restoreOk(tag, '-K', 'merged.brief,merged.lasting');
    expect(output).toMatch(/merged\.brief is not empty.*may come back.*gc_grace_seconds.*--rename/);
    expect(output).toMatch(/merged\.lasting is not empty.*stay deleted.*--rename/);
    await d.expectRows('merged.brief', rows);
    await d.expectRows('merged.lasting', { k1: 'v1' });
    await restoreOk(
      tag,
      '--restore-schema',
      '-K',
      'merged.lasting',
      '--rename',
      'merged.lasting=merged.as_it_was',
    );
    await d.expectRows('merged.as_it_was', rows);
  });
});

it('a table that is truncated between two runs of its restore is loaded again', async () => {
  await createKeyspace('halted');
  await run('CREATE TABLE halted.t (k int PRIMARY KEY, v blob)');
  for (const k of [1, 2, 3]) {
    await d.cql('INSERT INTO halted.t (k, v) VALUES (?, ?)', [k, randomBytes(1_500_000)]);
    for (const node of d.cassandra.nodes) await flush(node, 'halted');
  }
  const snapshot_tag = await backUp('halted');
  await run('TRUNCATE halted.t');
  const slowly = {
    location: [d.location],
    restore_tables: true,
    batch_size: 1,
    parallel: 1,
    rate_limit: ['1'],
  };
  const task = await d.startTask('restore', { ...slowly, snapshot_tag });
  await d.waitFor(task, ({ progress }) => progress?.restored > 0);
  await d.apiOk('PUT', `task/${task}/stop`);
  await d.waitForStatus(task, 'STOPPED');
  await run('TRUNCATE halted.t');

  await d.sctoolOk('restore', 'update', task, '--rate-limit', '0');
  const { run: last } = await startAgain(d, task);
  expect(last.notices.join()).toContain('since it was truncated');
  expect(await countOn(0, 'halted.t')).toBe(3);
});

it('what a restore wrote to a view outlasts a crash', async () => {
  await createKeyspace('crash');
  await run(
    'CREATE TABLE crash.t (key text PRIMARY KEY, value text)',
    `CREATE MATERIALIZED VIEW crash.v AS SELECT * FROM crash.t
       WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`,
  );
  await fill('crash.t', 21);
  const tag = await backUp('crash');
  await run('TRUNCATE crash.t');
  await restoreOk(tag);

  // The only replica of its datacenter writes all its view rows itself, past the commit log.
  const node = d.cassandra.nodes[2]!;
  await node.program.kill();
  await d.cassandra.startNode(node);
  expect([await countOn(2, 'crash.t'), await countOn(2, 'crash.v')]).toEqual([21, 21]);
});

describe('views', () => {
  /** A keyspace with one replica, and a view whose one partition is on another node than the table's. */
  async function wideTable(keyspace: string) {
    await createKeyspace(keyspace, { dc1: 1 });
    await run(
      `CREATE TABLE ${keyspace}.t (p int, c int, g int, a blob, b blob, PRIMARY KEY (p, c))`,
    );
    const ownerOf = async (key: number) =>
      String(
        await d.cassandra.nodes[0]!.exec(
          'getNaturalEndpointsWithPort(java.lang.String,java.lang.String,java.lang.String)',
          [keyspace, 't', String(key)],
        ),
      );
    let other = 1;
    while ((await ownerOf(other)) === (await ownerOf(0))) other++;
    await run(
      `CREATE MATERIALIZED VIEW ${keyspace}.v AS SELECT * FROM ${keyspace}.t
         WHERE p IS NOT NULL AND c IS NOT NULL AND g IS NOT NULL PRIMARY KEY (g, p, c)`,
    );
    return (row: number, column: string, bytes: number) =>
      d.cql(`INSERT INTO ${keyspace}.t (p, c, g, ${column}) VALUES (0, ?, ?, ?)`, [
        row,
        other,
        Buffer.alloc(bytes),
      ]);
  }

  it('in two keyspaces do not hold up the restore of the schema', async () => {
    const viewed = ['first', 'second'];
    const builds = async (keyspace: string) =>
      Object.values(
        await d.cassandra.nodes[0]!.exec<object>('getViewBuildStatuses', [keyspace, 'v']),
      );
    let rows = {};
    for (const keyspace of viewed) {
      await createKeyspace(keyspace);
      // The second table is created after the first one's view.
      for (const table of ['t', 'u']) rows = await keyValueTable(`${keyspace}.${table}`, 3);
      await run(
        `CREATE MATERIALIZED VIEW ${keyspace}.v AS SELECT * FROM ${keyspace}.t
           WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`,
      );
      await expect
        .poll(() => builds(keyspace), { timeout: 60_000 })
        .toEqual(Array(3).fill('SUCCESS'));
    }
    const tag = await backUp(...viewed);
    await run(...viewed.map((keyspace) => `DROP KEYSPACE ${keyspace}`));
    const stalls = () =>
      d.cassandra.nodes.map(({ program }) => program.log().split('schema to converge').length);
    const before = stalls();

    await restoreOk(tag, '--restore-schema', '-K', viewed.join());
    expect(stalls()).toEqual(before);
    for (const keyspace of viewed) {
      await d.expectRows(`${keyspace}.t`, rows);
      expect(await count(`${keyspace}.v`)).toBe(3);
    }
  });

  it('are whole though a hundred rows are too much for one write', async () => {
    const write = await wideTable('wide');
    for (let row = 0; row < 110; row++) await write(row, 'a', 200_000);
    // The view must then be made again with another statement than the one that describes it.
    await run('ALTER TABLE wide.t ADD s int static');
    const tag = await backUp('wide');
    await run('TRUNCATE wide.t');

    expect(await restoreOk(tag)).toContain('view wide.v is built anew');
    expect([await count('wide.t'), await count('wide.v')]).toEqual([110, 110]);
  });

  it('fail the run by name if one row is too much for a write', async () => {
    const write = await wideTable('huge');
    for (const column of ['a', 'b']) await write(0, column, 1_500_000);
    const tag = await backUp('huge');
    await run('TRUNCATE huge.t');

    const { code, output } = await restore(tag, '--name', 'huge');
    expect(code, output).toBe(1);
    expect(output).toContain('view huge.v lacks restored rows');
    expect(await d.sctoolOk('status')).toContain('the views of huge.t may lack rows');

    expect(output).toContain('raise commitlog_segment_size');
    for (const node of d.cassandra.nodes.slice(0, 2)) {
      await d.cassandra.stopNode(node);
      await writeNodeFiles({
        ...node.settings,
        yaml: { ...yaml, commitlog_segment_size: '16MiB' },
      });
      await d.cassandra.startNode(node);
    }
    await d.sctoolOk('start', 'restore/huge', '--wait');
    expect([await count('huge.t'), await count('huge.v')]).toEqual([1, 1]);
    expect(await d.sctoolOk('status')).not.toContain('huge.t');
  });
});

it('a 1-1 restore takes files with rows that their node no longer owns', async () => {
  await createKeyspace('uncleaned', { dc1: 2 });
  const rows = await keyValueTable('uncleaned.t', 20);
  await run(
    "ALTER KEYSPACE uncleaned WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 1}",
  );
  const tag = await backUp('uncleaned');
  await run('TRUNCATE uncleaned.t');
  const twins = d.nodes.map(({ dc, hostId }) => ({ dc, rack: 'rack1', host_id: hostId }));

  await d.runTask('1_1_restore', {
    location: [d.location],
    snapshot_tag: tag,
    source_cluster_id: d.id,
    nodes_mapping: twins.map((node) => ({ source: node, target: node })),
  });
  await d.expectRows('uncleaned.t', rows);
});
