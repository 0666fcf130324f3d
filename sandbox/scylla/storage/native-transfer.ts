import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { S3Client } from '@aws-sdk/client-s3';
import { workOn, type Transfer } from '../activity.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import type { ObjectStore } from '../options.ts';
import type { Release } from '../release.ts';
import type { ClusterState } from '../state.ts';
import type { Task } from '../tasks.ts';
import { loadSSTables, type LoadRequest } from './load.ts';
import { snapshotDirectory } from './snapshots.ts';

export interface TransferRequest {
  state: ClusterState;
  node: ScyllaNode;
  table: Table;
  store: ObjectStore;
  bucket: string;
  prefix: string;
}

type Sdk = typeof import('@aws-sdk/client-s3');

const REGION = 'us-east-1';

/** The store's entry in `object_storage_endpoints`. */
export function endpointOf({ url }: ObjectStore, release: Release): [name: string, json: string] {
  const { origin, hostname, port, protocol } = new URL(url);
  const common = { aws_region: REGION, iam_role_arn: '' };
  if (release.has('2026.1')) return [origin, JSON.stringify({ type: 's3', ...common })];
  const address = { port: Number(port), use_https: protocol === 'https:' };
  return [hostname, JSON.stringify({ ...address, ...common })];
}

export function startBackup(request: TransferRequest, tag: string, moveFiles: boolean): Task {
  const { node, table, bucket, prefix } = request;
  const directory = snapshotDirectory(node, table, tag);

  async function upload(task: Task, s3: S3Client, { PutObjectCommand }: Sdk): Promise<void> {
    const names = await readdir(directory);
    const files = await Promise.all(
      names.map(async (name) => ({ name, size: (await stat(join(directory, name))).size })),
    );
    task.progress.total = files.reduce((sum, { size }) => sum + size, 0);
    for (const { name, size } of files) {
      const path = join(directory, name);
      const object = { Bucket: bucket, Key: `${prefix}/${name}`, ContentLength: size };
      const command = new PutObjectCommand({ ...object, Body: createReadStream(path) });
      await s3.send(command, { abortSignal: task.signal });
      task.progress.completed += size;
      if (moveFiles) await rm(path);
    }
  }

  return node.startTask(
    { module: 'snapshot', type: 'backup', progressUnits: 'bytes', ...workOn(table) },
    (task) => node.memory.snapshotLock(() => transfer(request, 'backup', task, upload)),
  );
}

export function startRestore(
  request: TransferRequest,
  tocNames: string[],
  options: Pick<LoadRequest, 'scope' | 'primaryReplicaOnly'>,
): Task {
  const { state, node, table, bucket, prefix } = request;

  async function restore(task: Task, s3: S3Client, { GetObjectCommand }: Sdk): Promise<void> {
    const directory = await mkdtemp(join(node.dataDir, '..', 'streaming-'));
    async function download(name: string): Promise<string> {
      if (name.includes('/')) throw new Error(`invalid version for file ${name}`);
      const command = new GetObjectCommand({ Bucket: bucket, Key: `${prefix}/${name}` });
      const { Body } = await s3.send(command, { abortSignal: task.signal });
      await pipeline(Body as Readable, createWriteStream(join(directory, name)));
      return join(directory, name);
    }
    try {
      task.progress.total = tocNames.length;
      for (const toc of tocNames) {
        if (!toc.endsWith('-TOC.txt')) throw new Error(`${toc} is not the name of a TOC`);
        const components = (await readFile(await download(toc), 'utf8')).split('\n');
        for (const component of components.filter((name) => name && name !== 'TOC.txt')) {
          await download(toc.replace(/TOC\.txt$/, component));
        }
      }
      await loadSSTables(
        { state, node, table, directory, source: 'bucket', streamed: true, ...options },
        task.signal,
      );
      task.progress.completed = tocNames.length;
    } finally {
      await rm(directory, { recursive: true, force: true });
    }
  }

  const spec = { module: 'sstables_loader', type: 'download_sstables', progressUnits: 'batches' };
  return node.startTask({ ...spec, ...workOn(table) }, (task) =>
    transfer(request, 'restore', task, restore),
  );
}

function transfer(
  { state, node, table, store, bucket, prefix }: TransferRequest,
  direction: Transfer['direction'],
  task: Task,
  work: (task: Task, s3: S3Client, sdk: Sdk) => Promise<void>,
): Promise<void> {
  const event = { ...workOn(table), node, direction, bucket, prefix };
  return state.taps.transfers.pass(event, task.signal, async () => {
    // Most clusters never need it, and it is slow to load.
    const sdk = await import('@aws-sdk/client-s3');
    const s3 = new sdk.S3Client({
      endpoint: store.url,
      region: REGION,
      credentials: { accessKeyId: store.accessKeyId, secretAccessKey: store.secretAccessKey },
      // Left to the environment, it may ask the cloud's metadata service where it runs.
      defaultsMode: 'standard',
      forcePathStyle: true,
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    });
    await work(task, s3, sdk).finally(() => s3.destroy());
  });
}
