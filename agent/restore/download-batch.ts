import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Manifest } from '../../common/backup-format/manifest.ts';
import { mapSettled } from '../../common/concurrency.ts';
import type { BatchSource, DamagedSSTable } from '../../openapi/node-api/restore.ts';
import type { Bucket, TransferOptions } from '../bucket/bucket.ts';
import type { SSTableRule } from '../engine/sstable-rule.ts';
import { fetchSSTable, type SSTableFetch } from './fetch-sstable.ts';
import { recordedFiles } from './recorded-files.ts';
import { readBatchFiles, sizeOf, visibleDamage } from './stored-sstables.ts';

export interface BatchDownload extends TransferOptions {
  /** The source's, if it has been read. */
  manifest?: Manifest;
  directory: string;
  rule: SSTableRule;
  transfers: number;
  signal: AbortSignal;
  requireRoom(bytes: number): Promise<void>;
}

/** Downloads whole, checked SSTables. Nothing stays of the damaged ones, which it returns. */
export async function downloadBatch(
  bucket: Bucket,
  source: BatchSource,
  download: BatchDownload,
): Promise<DamagedSSTable[]> {
  const suspects = await downloadOnce(bucket, source, download);
  if (suspects.length === 0) return [];
  // The bytes may have been hurt on the way, or a backup may have displaced the file. Without the
  // manifest, this try lists the bucket.
  const sstables = suspects.map(({ name }) => name);
  return downloadOnce(
    bucket,
    { ...source, sstables },
    { ...download, manifest: undefined, onProgress: undefined },
  );
}

async function downloadOnce(
  bucket: Bucket,
  source: BatchSource,
  download: BatchDownload,
): Promise<DamagedSSTable[]> {
  const { manifest, directory, rule, onProgress, rateLimiter } = download;
  const sstables =
    (manifest && recordedFiles(manifest, source)) ??
    (await readBatchFiles(bucket, source, download));
  await download.requireRoom(sizeOf([...sstables.values()].flat()));
  const failure = new AbortController();
  const fetch: SSTableFetch = {
    rule,
    pathOf: (name) => join(directory, name),
    limited: pLimit(download.transfers),
    onFault: (error) => failure.abort(error),
    signal: AbortSignal.any([download.signal, failure.signal]),
    onProgress,
    rateLimiter,
  };
  const damaged = await mapSettled(sstables, async ([name, files]) => {
    const reason =
      visibleDamage(bucket, rule, name, files) ?? (await fetchSSTable(bucket, files, fetch));
    return reason === undefined ? [] : { name, size: sizeOf(files), reason };
  });
  return damaged.flat();
}
