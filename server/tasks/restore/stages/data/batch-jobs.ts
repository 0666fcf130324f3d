import { randomUUID } from 'node:crypto';
import {
  discardStaged,
  loadBatch,
  restoreBatchNatively,
  stageBatch,
  type TargetTable,
} from '../../../../../openapi/node-api/restore.ts';
import type { LiveNode } from '../../../../cluster/topology.ts';
import { limitForDc } from '../../../dc-limit.ts';
import { jobId } from '../../changes/node-changes.ts';
import type { BatchRecord } from '../../ledger.ts';
import type { Batch } from '../../plan/batch-pool.ts';
import { freePercentOn } from '../../plan/disk-limits.ts';
import { describeDamage } from '../../plan/index-sources.ts';
import type { Source } from '../../plan/restore-plan.ts';
import type { Run } from '../../run-state.ts';

export function beginBatch(
  { ledger, needs }: Run,
  { hostId, address, description }: LiveNode,
  { source, sstables, size }: Batch<Source>,
  target: TargetTable,
): BatchRecord {
  const { location, id, table } = source;
  const record: BatchRecord = {
    batchId: randomUUID(),
    sourceKey: source.key,
    source: { location, id, table, sstables: sstables.map(({ name }) => name) },
    target,
    method: source.native ? 'native' : source.mode,
    placement: source.placement,
    node: { hostId, address, shards: description.shards },
    size,
    damaged: [],
    downloadedBytes: 0,
    startedAt: needs.clock.now(),
    downloadMs: 0,
  };
  ledger.batches.set(record.batchId, record);
  return record;
}

export async function download(
  run: Run,
  node: LiveNode,
  record: BatchRecord,
  signal: AbortSignal,
): Promise<void> {
  const {
    context: { taskId },
    options,
    needs,
  } = run;
  const { batchId, source } = record;
  if (record.method === 'native') return;
  const request = {
    taskId,
    batchId,
    source,
    transfers: options.transfers || 2 * node.description.shards,
    mibPerSecond: limitForDc(options.rateLimits, node.dc)?.limit ?? 0,
    minFreePercent: freePercentOn(node, needs.minFreePercent),
  };
  const { damaged } = await node.agent.runJob(
    stageBatch,
    jobId(taskId, `stage/${batchId}`),
    request,
    {
      signal,
      onProgress: ({ bytes }) => (record.downloadedBytes = Math.min(bytes, record.size)),
    },
  );
  record.damaged = damaged;
  record.downloadMs = needs.clock.now() - record.startedAt;
}

/** Takes up the job if it is running already, or has ended while the server was away. */
export async function load(
  run: Run,
  { agent, address }: LiveNode,
  record: BatchRecord,
  signal: AbortSignal,
): Promise<void> {
  const { context, ledger, needs } = run;
  const { taskId } = context;
  const { batchId, source, target, method } = record;
  const id = jobId(taskId, `load/${batchId}`);
  signal.throwIfAborted();
  record.loadStartedAt ??= needs.clock.now();
  await ledger.save(record);
  const { wasStreamed }: { wasStreamed?: boolean } = await (method === 'native'
    ? agent.runJob(restoreBatchNatively, id, { source, target }, { signal })
    : agent.runJob(loadBatch, id, { taskId, batchId, target, mode: method }, { signal }));
  if (wasStreamed) {
    context.notice(
      `${address} refused to adopt some files, so they were streamed; its log says why, and most often they hold rows that a cleanup would have removed`,
    );
  }
  const outcome = method !== 'adopt_or_stream' ? method : wasStreamed ? 'stream' : 'adopt';
  await ledger.save({ ...record, method: outcome, loadedAt: needs.clock.now() });
}

export async function discard(
  { context: { taskId } }: Run,
  { agent }: LiveNode,
  { batchId }: BatchRecord,
  signal: AbortSignal,
): Promise<void> {
  await agent.runJob(
    discardStaged,
    jobId(taskId, `discard/${batchId}`),
    { taskId, batchId, tables: [] },
    { signal },
  );
}

export function damageOf({ source, damaged }: BatchRecord): string[] {
  return damaged.map((sstable) => describeDamage(source.id.hostId, source.table, sstable));
}
