import { randomUUID } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';

export const ORDERS = 'shop.orders';
export const BOTH = { restore_schema: true, restore_tables: true };
export const ORDERS_GC = { mode: 'immediate', propagation_delay_in_seconds: '77' };
/** Every token and SSTable costs time. With one shard, `batch_size: 1` is one SSTable a batch. */
export const SMALL = { tokensPerNode: 2, tabletsPerTable: 2, shards: 1 };
export const CHANGE = /^(CREATE|ALTER|DROP)/;

/** `shop.orders`, with an index, a view, overwrites and deletions, in two SSTables a node. */
export function createShop(
  { sim }: DeployedCluster,
  replication: number | Record<string, number> = 2,
) {
  sim.createTable(ORDERS, { replication, tablets: false });
  sim.execute(`
    ALTER TABLE ${ORDERS} WITH comment = 'one; two' AND tombstone_gc = {'mode': 'immediate', 'propagation_delay_in_seconds': '77'};
    CREATE INDEX orders_value_idx ON ${ORDERS} (value);
    CREATE MATERIALIZED VIEW shop.by_value AS SELECT * FROM ${ORDERS}
      WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key)`);
  const rows: Record<string, string> = {};
  for (let round = 0; round < 2; round++) {
    const keys = Array.from({ length: 40 }, (_, at) => `k${round * 30 + at}`);
    const written = Object.fromEntries(keys.map((key) => [key, `v${round}`]));
    const deleted = round > 0 ? `k${round}` : 'never';
    sim.write(ORDERS, { ...written, [deleted]: null });
    sim.flush(ORDERS);
    Object.assign(rows, written);
    delete rows[deleted];
  }
  return rows;
}

/** Gives the properties that name the backup in a restore. */
export async function backUp(cluster: DeployedCluster, properties: object = {}) {
  const location = [cluster.location];
  const { progress } = await cluster.runTask('backup', { location, ...properties });
  return { location, snapshot_tag: progress.snapshot_tag as string };
}

/** A copy of the bucket, to damage. */
export function copyBucket({ storageDir, location }: DeployedCluster) {
  const name = randomUUID();
  const root = join(storageDir, name);
  cpSync(join(storageDir, location.split(':')[1]!), root, { recursive: true });
  const files = (pattern: RegExp) =>
    readdirSync(root, { recursive: true, encoding: 'utf8' })
      .filter((path) => pattern.test(path))
      .sort()
      .map((path) => join(root, path));
  return { location: [`localstorage:${name}`], root, files };
}

type Bucket = ReturnType<typeof copyBucket>;

export function editJson(path: string, edit: (text: string) => string) {
  writeFileSync(path, gzipSync(edit(gunzipSync(readFileSync(path)).toString())));
}

/** Edits the entry of `shop.orders` in the first manifest, given the paths of its files. */
export function editOrders({ files }: Bucket, edit: (entry: any, paths: string[]) => void) {
  const [manifest] = files(/_manifest\.json\.gz$/);
  const node = manifest!.match(/node\/([^/]+)/)![1]!;
  const paths = files(new RegExp(`${node}/keyspace/shop/table/orders/.*/m.-`));
  // The rest of a manifest holds tokens, which JSON.parse would round.
  editJson(manifest!, (text) =>
    text.replace(/"index":(\[.*\])(,"drydock":\{"format)/s, (_, index, rest) => {
      const entries = JSON.parse(index);
      edit(
        entries.find(({ table }: any) => table === 'orders'),
        paths,
      );
      return `"index":${JSON.stringify(entries)}${rest}`;
    }),
  );
}

/** Makes one SSTable a sparse file of 8 TiB. */
export function inflateBackup(bucket: Bucket) {
  const size = 8 * 2 ** 40;
  editOrders(bucket, (entry, paths) => {
    const at = entry.files.findIndex((name: string) => name.endsWith('-Data.db'));
    for (const path of paths) if (path.includes(entry.files[at])) truncateSync(path, size);
    entry.size += size - entry.drydock.sizes[at];
    entry.drydock.sizes[at] = size;
  });
}

/** All of the schema but the IDs of views and indexes, which are made anew. */
export function schemaOf({ sim }: DeployedCluster) {
  return sim
    .execute('DESCRIBE SCHEMA WITH INTERNALS')
    .map(({ type, create_statement: cql }: any): string =>
      type === 'table' ? cql : cql.replace(/ID = [\da-f-]{36}/, 'ID'),
    )
    .sort();
}

export function stagedFiles({ sim }: DeployedCluster) {
  return sim.nodes.flatMap(({ dataDir }) =>
    readdirSync(join(dataDir, '..'), { recursive: true, encoding: 'utf8' }).filter((path) =>
      /(drydock-staging\/.*\/|\/upload\/)/.test(path),
    ),
  );
}

export async function outstanding(cluster: DeployedCluster): Promise<string[]> {
  const { outstanding_changes = [] } = await cluster.apiOk('GET', 'suspended/details');
  return outstanding_changes.map(({ description }: any) => description);
}

/** The message with which the task is turned down. Nothing may have changed. */
export async function refusal(cluster: DeployedCluster, properties: object, type = 'restore') {
  const { sim } = cluster;
  const [statements, loads] = [sim.cql.log.length, sim.loads.log.length];
  const { status, body } = await cluster.api('POST', 'tasks', { type, enabled: true, properties });
  expect(status, JSON.stringify(body)).toBeGreaterThanOrEqual(400);
  expect(sim.cql.log.slice(statements).filter(({ text }) => CHANGE.test(text))).toEqual([]);
  expect(sim.loads.log).toHaveLength(loads);
  return body.message as string;
}

/** Starts the task again, and waits for the new run to end. */
export async function startAgain(cluster: DeployedCluster, task: string, status = 'DONE') {
  const after = (await cluster.progress(task)).run.id;
  await cluster.apiOk('PUT', `task/${task}/start`);
  return cluster.waitForStatus(task, status, { after });
}

/** What tells the loaded SSTables apart, an entry for each time that one was loaded. */
export function loadedSSTables(loads: readonly any[]): string[] {
  return loads.flatMap(({ files }) =>
    Object.entries<any>(files)
      .filter(([name]) => name.endsWith('-Data.db'))
      .map(([name, { sha256 }]) => `${name} ${sha256}`),
  );
}
