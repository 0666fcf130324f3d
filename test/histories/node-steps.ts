import { randomUUID } from 'node:crypto';
import { copyFile, mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { KeyedMutex } from '../../common/concurrency.ts';
import type { CassandraNode } from '../../sandbox/cassandra/node.ts';
import { waitUntil } from '../../sandbox/wait-until.ts';
import { demand } from '../faults/checks.ts';
import type { LivedCluster } from './lived-cluster.ts';
import type { NodeStep } from './steps.ts';

const TEXT = 'java.lang.String';
const TEXTS = '[Ljava.lang.String;';

/** StorageService's operations, with the arguments that come before the keyspace and the tables. */
const REWRITES = {
  compact: ['forceKeyspaceCompaction', 'boolean', false],
  cleanup: ['forceKeyspaceCleanup', 'int', 1],
  scrub: ['scrub', 'boolean,boolean,boolean,boolean,int', true, false, true, false, 1],
  garbagecollect: ['garbageCollect', `${TEXT},int`, 'CELL', 1],
} as const;

// A node runs one rebuild at a time.
const rebuilds = new KeyedMutex();

export function flush(node: CassandraNode, keyspace: string, tables: string[] = []) {
  return node.exec(`forceKeyspaceFlush(${TEXT},${TEXTS})`, [keyspace, tables]);
}

/** What `nodetool` would do. Each step flushes first, so that it has files to work on. */
export async function playNodeStep(cluster: LivedCluster, keyspace: string, step: NodeStep) {
  const { kind, table } = step;
  const node = cluster.nodes[step.node]!;
  await flush(node, keyspace, [table]);
  switch (kind) {
    case 'flush':
      return;
    case 'import':
      return importOwnFiles(node, keyspace, table);
    case 'repair task':
      return cluster.runTask('repair', { keyspace: [`${keyspace}.${table}`] });
    case 'full repair':
    case 'incremental repair':
      return repair(node, keyspace, table, kind === 'incremental repair');
    case 'rebuild':
      return rebuilds.run(node.settings.address, () =>
        node.exec(`rebuild(${TEXT},${TEXT},${TEXT},${TEXT})`, [null, keyspace, null, null]),
      );
    default:
      return rewriteTable(node, keyspace, table, kind);
  }
}

export async function rewriteTable(
  node: CassandraNode,
  keyspace: string,
  table: string,
  kind: keyof typeof REWRITES | 'upgradesstables',
) {
  await flush(node, keyspace, [table]);
  if (kind === 'upgradesstables') {
    const operation = `upgradeSSTables(${TEXT},boolean,int,${TEXTS})`;
    return rewrite(node, operation, [keyspace, false, 1, [table]]);
  }
  const [name, types, ...first] = REWRITES[kind];
  return rewrite(node, `${name}(${types},${TEXT},${TEXTS})`, [...first, keyspace, [table]]);
}

async function rewrite(node: CassandraNode, operation: string, args: unknown[]) {
  const status = await node.exec<number | null>(operation, args);
  demand(!status, `${operation} ended with status ${status}`);
}

async function repair(node: CassandraNode, keyspace: string, table: string, incremental: boolean) {
  const options = { columnFamilies: table, incremental: `${incremental}`, parallelism: 'parallel' };
  const job = await node.exec<number>('repairAsync', [keyspace, options]);
  const status = await waitUntil(`repair ${job} on ${node.settings.address}`, async () => {
    const lines = await node.exec<string[] | null>('getParentRepairStatus', [job]);
    return lines?.[0] !== 'IN_PROGRESS' && lines;
  });
  demand(status[0] === 'COMPLETED', `the repair ended as ${status.join('; ')}`);
}

async function importOwnFiles(node: CassandraNode, keyspace: string, table: string) {
  const bean = `org.apache.cassandra.db:type=Tables,keyspace=${keyspace},table=${table}`;
  const tag = randomUUID();
  await node.exec(`takeSnapshot(${TEXT},java.util.Map,${TEXTS})`, [
    tag,
    {},
    [`${keyspace}.${table}`],
  ]);
  const copy = join(node.settings.directory, 'imports', tag, keyspace, table);
  await mkdir(copy, { recursive: true });
  const [directory = ''] = await node.read<string[]>('DataPaths', bean);
  const snapshot = join(directory, 'snapshots', tag);
  for (const name of await readdir(snapshot)) {
    if (/^\w+-\w+-(big|bti)-/.test(name)) await copyFile(join(snapshot, name), join(copy, name));
  }
  await node.exec(`clearSnapshot(${TEXT},${TEXTS})`, [tag, [keyspace]]);
  // Resets the level and the repair time; checks nothing; drops caches; moves the files.
  const flags = [true, true, false, false, true, false, false];
  const operation = `importNewSSTables(java.util.Set${',boolean'.repeat(flags.length)})`;
  const refused = await node.exec<string[]>(operation, [[copy], ...flags], bean);
  demand(refused.length === 0, `${node.settings.address} refused to import ${copy}`);
}
