import { readFileSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { mapSettled } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import type { Manifest } from '../../common/manifest.ts';
import { digestNameOf, parseDigest } from '../../common/sstable-components.ts';
import { keyPlaceOf, metadataNameOf } from '../../common/sstable-encryption.ts';
import type { BatchSource, DamagedSSTable } from '../../openapi/node-api/restore.ts';
import type { BackupFile } from '../backup/node-files.ts';
import type { Bucket, TransferOptions } from '../bucket/bucket.ts';
import { ChecksumMismatch } from '../bucket/checksum.ts';
import { downloadObject } from '../bucket/object-reads.ts';
import type { SSTableRule } from '../engine/sstable-rule.ts';
import { incompleteness, readBatchFiles, sizeOf, visibleDamage } from './stored-sstables.ts';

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
  // The bytes may have been hurt on the way, or a new backup may have just displaced the file.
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
  const { directory, rule, onProgress, rateLimiter } = download;
  const sstables = await readBatchFiles(bucket, source, download);
  await download.requireRoom(sizeOf([...sstables.values()].flat()));
  const limited = pLimit(download.transfers);
  const failure = new AbortController();
  const signal = AbortSignal.any([download.signal, failure.signal]);
  const crcs = new Map<string, number>();

  /** Gives the reason if the file is damaged. Any other fault ends the whole batch. */
  async function fetchFile({
    name,
    key,
    checksum,
    storedSize,
  }: BackupFile): Promise<string | undefined> {
    try {
      signal.throwIfAborted();
      const expected = checksum ?? { size: storedSize };
      const options = { expected, signal, onProgress, rateLimiter };
      crcs.set(name, (await downloadObject(bucket, key, join(directory, name), options)).crc32);
      return undefined;
    } catch (error) {
      if (error instanceof ChecksumMismatch || kindOf(error) === 'not_found')
        return messageOf(error);
      failure.abort(error);
      throw signal.reason;
    }
  }

  /** The only check of content that ScyllaDB Manager's backups allow, unless they are encrypted. */
  async function digestMismatch(name: string, files: BackupFile[]): Promise<string | undefined> {
    const data = files.find((file) => file.name === `${name}-Data.db`);
    const digest = data && files.find((file) => file.name === digestNameOf(data.name));
    if (!digest) return undefined;
    const metadata = files.find((file) => file.name === metadataNameOf(data.name));
    if (metadata && keyPlaceOf(await readFile(join(directory, metadata.name)))) return undefined;
    const expected = parseDigest(await readFile(join(directory, digest.name)));
    if (expected === undefined)
      return `${bucket.name}/${digest.key} is damaged: it holds no CRC-32`;
    if (expected === crcs.get(data.name)) return undefined;
    return `${bucket.name}/${data.key} is damaged: its CRC-32 is ${crcs.get(data.name)}, but its digest file says ${expected}`;
  }

  const readToc = (name: string): string => readFileSync(join(directory, name), 'utf8');
  const damaged = await mapSettled(sstables, async ([name, files]) => {
    const size = sizeOf(files);
    const visible = visibleDamage(bucket, rule, name, files);
    if (visible !== undefined) return [{ name, size, reason: visible }];
    const faults = await mapSettled(files, (file) => limited(fetchFile, file));
    const reason =
      faults.find(Boolean) ??
      incompleteness(rule, files, readToc) ??
      (await digestMismatch(name, files));
    if (reason === undefined) return [];
    for (const file of files) await rm(join(directory, file.name), { force: true });
    return [{ name, size, reason }];
  });
  return damaged.flat();
}
