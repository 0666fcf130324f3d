import { readFileSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import type { LimitFunction } from 'p-limit';
import { keyPlaceOf, metadataNameOf } from '../../common/backup-format/sstable-encryption.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import type { Bucket, TransferOptions } from '../bucket/bucket.ts';
import { ChecksumMismatch } from '../bucket/checksum.ts';
import { downloadObject } from '../bucket/object-reads.ts';
import type { BackupFile } from '../catalogue/node-files.ts';
import type { SSTableRule } from '../engine/sstable-rule.ts';
import { digestNameOf, parseDigest } from '../sstable/components.ts';
import { incompleteness } from './stored-sstables.ts';

export interface SSTableFetch extends TransferOptions {
  rule: SSTableRule;
  /** Where the file of this name goes. */
  pathOf: (name: string) => string;
  /** Shared by the SSTables that are fetched together, as is `onFault`. */
  limited: LimitFunction;
  /** Told at once of a fault that is not damage, so that it can abort `signal`. */
  onFault: (error: unknown) => void;
  signal: AbortSignal;
}

/** Downloads one whole, checked SSTable, or leaves nothing of it. Gives the reason if it is damaged. */
export async function fetchSSTable(
  bucket: Bucket,
  files: readonly BackupFile[],
  { rule, pathOf, limited, onFault, signal, onProgress, rateLimiter }: SSTableFetch,
): Promise<string | undefined> {
  const crcs = new Map<string, number>();

  async function fetchFile(file: BackupFile): Promise<string | undefined> {
    try {
      signal.throwIfAborted();
      const expected = file.checksum ?? { size: file.storedSize };
      const options = { expected, signal, onProgress, rateLimiter };
      const { crc32 } = await downloadObject(bucket, file.key, pathOf(file.name), options);
      crcs.set(file.name, crc32);
      return undefined;
    } catch (error) {
      if (error instanceof ChecksumMismatch || kindOf(error) === 'not_found')
        return messageOf(error);
      onFault(error);
      throw signal.reason;
    }
  }

  /** The only check of content that ScyllaDB Manager's backups allow, unless they are encrypted. */
  async function digestMismatch(): Promise<string | undefined> {
    const data = files.find(({ name }) => name.endsWith('-Data.db'));
    const digest = data && files.find(({ name }) => name === digestNameOf(data.name));
    if (!digest) return undefined;
    const expected = parseDigest(readFileSync(pathOf(digest.name)));
    if (expected === crcs.get(data.name)) return undefined;
    const metadata = files.find(({ name }) => name === metadataNameOf(data.name));
    if (metadata && keyPlaceOf(await readFile(pathOf(metadata.name)))) return undefined;
    if (expected === undefined)
      return `${bucket.name}/${digest.key} is damaged: it holds no CRC-32`;
    return `${bucket.name}/${data.key} is damaged: its CRC-32 is ${crcs.get(data.name)}, but its digest file says ${expected}`;
  }

  let isWhole = false;
  try {
    const faults = await mapSettled(files, (file) => limited(fetchFile, file));
    const reason =
      faults.find(Boolean) ??
      incompleteness(rule, files, (name) => readFileSync(pathOf(name), 'utf8')) ??
      (await digestMismatch());
    isWhole = reason === undefined;
    return reason;
  } finally {
    for (const { name } of isWhole ? [] : files) await rm(pathOf(name), { force: true });
  }
}
