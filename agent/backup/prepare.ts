import { statfs } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { manifestKey, snapshotManifestName } from '../../common/backup-format/bucket-layout.ts';
import {
  encodeManifest,
  type Manifest,
  type ManifestTable,
} from '../../common/backup-format/manifest.ts';
import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { together } from '../../common/concurrency.ts';
import { sumOf } from '../../common/sum.ts';
import { parseToken } from '../../common/tables/token.ts';
import { MINUTE } from '../../common/time/duration.ts';
import type { PrepareRequest, TableUpload } from '../../openapi/node-api/backup.ts';
import type { DatabaseNode } from '../../openapi/node-api/node.ts';
import { listNodeManifests, type StoredManifest } from '../catalogue/manifests.ts';
import { ruleOfBackup } from '../engine/backup-rule.ts';
import type { SSTableRule } from '../engine/sstable-rule.ts';
import { StaleSnapshot } from './local-snapshot.ts';
import {
  checkProgress,
  checkSchemaFiles,
  findOwnManifest,
  listStoredFiles,
  progressOf,
  type NodeBackup,
} from './upload-state.ts';

const MANY_BACKUPS = 32;
// Short of an hour, so that an hourly backup that starts a little late or early is not frequent.
const FREQUENT_MS = 55 * MINUTE;

/** Writes the temporary manifest. If an earlier run did, checks that its work still stands. */
export async function prepare(
  backup: NodeBackup,
  request: PrepareRequest,
  node: DatabaseNode & { tokens: string[] },
): Promise<TableUpload[]> {
  const { bucket, id, signal } = backup;
  const manifests = await listNodeManifests(bucket, id, { signal });
  const own = await findOwnManifest(backup, manifests);
  if (own) {
    await checkSchemaFiles(backup, request.record.schema_files);
    const stored = await listStoredFiles(backup);
    await checkProgress(backup, own.manifest, stored, request.suspects, { mustBeDone: false });
    const progress: TableUpload[] = [];
    for (const entry of own.manifest.index)
      progress.push(progressOf(entry, await backup.snapshot.readLedger(entry)));
    return progress;
  }

  const rule = ruleOfBackup({ drydock: request.record });
  const index: ManifestTable[] = [];
  for (const table of request.tables) index.push(await indexTable(backup, table, rule));
  // No restore reads them, and one for each table and tag would swamp every listing of the files.
  if (isFrequent(id.tag, manifests)) for (const entry of index) entry.scylla_manifests = [];
  const disk = await statfs(node.dataDirectories[0] ?? '.');
  const manifest: Manifest = {
    version: 'v2',
    scylla_version: node.version,
    cluster_name: request.clusterName,
    ip: node.address,
    size: sumOf(index, ({ size }) => size),
    tokens: node.tokens.map(parseToken),
    schema: request.schema,
    rack: node.rack,
    shard_count: node.shards,
    cpu_count: availableParallelism(),
    storage_size: disk.blocks * disk.bsize,
    instance_details: {},
    dc: id.dc,
    cluster_id: id.clusterId,
    node_id: id.hostId,
    task_id: id.taskId,
    snapshot_tag: id.tag,
    index,
    drydock: request.record,
  };
  const key = manifestKey({ ...id, kind: 'temporary' });
  await bucket.put(key, await encodeManifest(manifest), { signal });
  return index.map((entry) => progressOf(entry, new Map()));
}

function isFrequent(tag: string, newestFirst: readonly StoredManifest[]): boolean {
  const finals = newestFirst.filter(({ kind }) => kind === 'final');
  const [previous] = finals;
  if (!previous || finals.length < MANY_BACKUPS) return false;
  return snapshotTagTime(tag) - snapshotTagTime(previous.tag) < FREQUENT_MS;
}

async function indexTable(
  { id, snapshot, bucket, signal }: NodeBackup,
  table: PrepareRequest['tables'][number],
  rule: SSTableRule,
): Promise<ManifestTable> {
  signal.throwIfAborted();
  const [local, ledger] = await together([snapshot.readTable(table), snapshot.readLedger(table)]);
  // Files have left the snapshot, so what remains is not the whole table.
  if (ledger.size > 0)
    throw new StaleSnapshot(`the temporary manifest is gone from ${bucket.name}`);
  const files = await local.index(rule);
  return {
    keyspace: local.keyspace,
    table: local.table,
    replication_type: table.usesTablets ? 'tablets' : 'vnodes',
    version: local.version,
    files: files.map(({ name }) => name),
    size: sumOf(files, ({ size }) => size),
    scylla_manifests: [snapshotManifestName(id.tag, id.hostId)],
    drydock: { sizes: files.map(({ size }) => size) },
  };
}
