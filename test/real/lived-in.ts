// The cluster that the cases of lived-in.test.ts share, and what they do to it.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { withCql } from '../../sandbox/launcher/cql-client.ts';
import { useDeployment } from '../support/deployment.ts';

// A write that is refused for its size can then be small, and a lost one is repeated soon.
const limits = { commitlog_segment_size: '4MiB', write_request_timeout: '10s' };
export const yaml = {
  ...limits,
  drop_compact_storage_enabled: true,
  user_defined_functions_enabled: true,
  dynamic_data_masking_enabled: true,
  default_secondary_index: 'sai',
  cdc_enabled: true,
  cdc_block_writes: false,
  cdc_total_space: '256MiB',
};
export const d = useDeployment({
  engine: 'cassandra',
  datacenters: { dc1: 2, dc2: 1 },
  cassandra: { yaml },
  serverConfig: { repair: { retry_wait: '10ms' } },
});
const EVERYWHERE = { dc1: 2, dc2: 1 };

export async function run(...statements: string[]) {
  for (const statement of statements) await d.cql(statement);
}

export function createKeyspace(name: string, factors: Record<string, number> = EVERYWHERE) {
  const replication = Object.entries(factors).map(([dc, count]) => `'${dc}': ${count}`);
  return run(
    `CREATE KEYSPACE ${name} WITH replication = {'class': 'NetworkTopologyStrategy', ${replication.join()}}`,
  );
}

export async function fill(table: string, count: number) {
  const rows = Object.fromEntries(Array.from({ length: count }, (_, n) => [`k${n}`, `v${n}`]));
  const inserts = Object.entries(rows).map(
    ([key, value]) => `INSERT INTO ${table} (key, value) VALUES ('${key}', '${value}');`,
  );
  await run(`BEGIN UNLOGGED BATCH ${inserts.join(' ')} APPLY BATCH`);
  return rows;
}

export async function keyValueTable(table: string, count: number, options = '') {
  await run(`CREATE TABLE ${table} (key text PRIMARY KEY, value text) ${options}`);
  return fill(table, count);
}

export async function backUp(...keyspace: string[]) {
  const { progress, run } = await d.runTask('backup', {
    location: [d.location],
    keyspace,
  });
  expect(run.notices ?? []).toEqual([]);
  return progress.snapshot_tag as string;
}

/** With what both streams printed. */
export async function restore(tag: string, ...flags: string[]) {
  const wait = flags.includes('--dry-run') ? [] : ['--wait', '-r', '0'];
  const { code, stdout, stderr } = await d.sctool(
    'restore',
    '-L',
    d.location,
    '-T',
    tag,
    '--restore-tables',
    ...wait,
    ...flags,
  );
  return { code, output: stdout + stderr };
}

export async function restoreOk(tag: string, ...flags: string[]) {
  const { code, output } = await restore(tag, ...flags);
  expect(code, output).toBe(0);
  return output;
}

/** What a node itself holds, of a table that it replicates whole. */
export const countOn = (index: number, table: string) =>
  withCql(d.nodes[index]!, undefined, async (client) => {
    const { rows } = await client.execute(`SELECT count(*) FROM ${table}`, [], { consistency: 1 });
    return Number(rows[0]!.count);
  });

export const count = async (source: string) =>
  Number((await d.cql(`SELECT count(*) FROM ${source}`))[0].count);

export function storedFiles(keyspace: string) {
  return readdirSync(d.storageDir, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.includes(`/keyspace/${keyspace}/`))
    .map((path) => join(d.storageDir, path));
}

export const withoutToc = (keyspace: string) =>
  storedFiles(keyspace).filter(
    (path) => path.endsWith('-Data.db') && !existsSync(path.replace(/Data\.db$/, 'TOC.txt')),
  );
