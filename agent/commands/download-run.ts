import { mkdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { formatBytes } from '../../common/byte-size.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { SECOND } from '../../common/duration.ts';
import { failed } from '../../common/errors.ts';
import { printable } from '../../common/printable.ts';
import { digestNameOf, parseDigest, tocsLast } from '../../common/sstable-components.ts';
import { keysAreNotInBackup } from '../../common/sstable-encryption.ts';
import { formatTable } from '../../common/table-name.ts';
import type { BackupFile } from '../backup/node-files.ts';
import { metadataKeyOf, readKeyPlace, sampleKeyPlaces } from '../backup/stored-encryption.ts';
import { downloadObject, readObject } from '../bucket/object-reads.ts';
import { RateLimiter } from '../bucket/rate-limiter.ts';
import type { DownloadPlan, TablePlan } from './download-plan.ts';
import type { Session } from './session.ts';

export interface Pace {
  parallel: number;
  /** MiB/s, and 0 is no limit. */
  rateLimit: number;
}

export async function runDownload(session: Session, plan: DownloadPlan, pace: Pace): Promise<void> {
  const { tables, neededBytes, availableBytes } = plan;
  if (neededBytes > availableBytes) {
    throw failed(
      `the files need ${formatBytes(neededBytes)}, but only ${formatBytes(availableBytes)} is free; use another --data-dir, or fewer tables`,
    );
  }
  await warnOfEncryption(session, tables);
  for (const { directory, cleared } of tables) {
    for (const { path } of cleared) await rm(path);
    await mkdir(directory, { recursive: true });
  }

  let doneBytes = 0;
  const showProgress = (): void => {
    if (process.stderr.isTTY)
      process.stderr.write(`\r\x1b[K${formatBytes(doneBytes)} of ${formatBytes(neededBytes)}`);
  };
  const ticker = setInterval(showProgress, SECOND);
  try {
    await fetchAll(session, tables, pace, (bytes) => (doneBytes += bytes));
  } finally {
    clearInterval(ticker);
    showProgress();
    if (process.stderr.isTTY) process.stderr.write('\n');
  }
}

async function warnOfEncryption(
  { bucket, signal }: Session,
  tables: readonly TablePlan[],
): Promise<void> {
  const encrypted: string[] = [];
  for (const { entry, files } of tables) {
    if ((await sampleKeyPlaces(bucket, files, signal)).length > 0)
      encrypted.push(formatTable(entry));
  }
  if (encrypted.length > 0)
    process.stderr.write(
      `Warning: ${printable(keysAreNotInBackup(encrypted))}; a node needs them to load these files\n`,
    );
}

async function fetchAll(
  session: Session,
  tables: readonly TablePlan[],
  pace: Pace,
  onProgress: (bytes: number) => void,
): Promise<void> {
  const { bucket, log } = session;
  const firstFailure = new AbortController();
  const signal = AbortSignal.any([session.signal, firstFailure.signal]);
  const options = { signal, onProgress, rateLimiter: new RateLimiter(pace.rateLimit) };

  async function fetchFile({ table, file }: { table: TablePlan; file: BackupFile }): Promise<void> {
    signal.throwIfAborted();
    const path = join(table.directory, file.name);
    try {
      const expected = file.checksum ?? {
        size: file.storedSize,
        crc32: await digestOf(session, table, file),
      };
      await downloadObject(bucket, file.key, `${path}.partial`, { ...options, expected });
      await rename(`${path}.partial`, path);
      log.debug(`${file.key} is now ${path}`);
    } catch (error) {
      firstFailure.abort(error);
      throw signal.reason;
    }
  }

  const all = tables.flatMap((table) => table.wanted.map((file) => ({ table, file })));
  for (const group of tocsLast(all, ({ file }) => file.name))
    await mapSettled(group, fetchFile, pace.parallel);
}

/** ScyllaDB Manager records no checksums, but an unencrypted SSTable carries that of its data. */
async function digestOf(
  { bucket, signal }: Session,
  { files }: TablePlan,
  { name }: BackupFile,
): Promise<number | undefined> {
  const digestName = digestNameOf(name);
  const digest = digestName && files.find((file) => file.name === digestName);
  if (!digest || (await readKeyPlace(bucket, metadataKeyOf(files, name), signal))) return undefined;
  const crc32 = parseDigest(await readObject(bucket, digest.key, { signal }));
  if (crc32 !== undefined) return crc32;
  throw failed(`${bucket.name}/${digest.key} is damaged: it holds no CRC-32; use another backup`);
}
