import { mkdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { formatBytes } from '../../common/byte-size.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { failed } from '../../common/errors.ts';
import { SECOND } from '../../common/time/duration.ts';
import { RateLimiter } from '../bucket/rate-limiter.ts';
import type { BackupFile } from '../catalogue/node-files.ts';
import { fetchSSTable } from '../restore/fetch-sstable.ts';
import { tocsLast } from '../sstable/components.ts';
import { unusable, type DownloadPlan, type TablePlan } from './download-plan.ts';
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
    await fetchAll(session, plan, pace, (bytes) => (doneBytes += bytes));
  } finally {
    clearInterval(ticker);
    showProgress();
    if (process.stderr.isTTY) process.stderr.write('\n');
  }
}

async function fetchAll(
  { bucket, log, signal: interrupted }: Session,
  { tables, rule }: DownloadPlan,
  pace: Pace,
  onProgress: (bytes: number) => void,
): Promise<void> {
  const firstFailure = new AbortController();
  const fetch = {
    rule,
    limited: pLimit(pace.parallel),
    onFault: (error: unknown) => firstFailure.abort(error),
    signal: AbortSignal.any([interrupted, firstFailure.signal]),
    onProgress,
    rateLimiter: new RateLimiter(pace.rateLimit),
  };

  async function place(table: TablePlan, files: BackupFile[]): Promise<void> {
    const pathOf = (name: string): string => join(table.directory, `${name}.partial`);
    const damage = await fetchSSTable(bucket, files, { ...fetch, pathOf });
    if (damage !== undefined) {
      firstFailure.abort(unusable(table, damage));
      throw fetch.signal.reason;
    }
    for (const { name, key } of tocsLast(files, (file) => file.name).flat()) {
      await rename(pathOf(name), join(table.directory, name));
      log.debug(`${key} is now in ${table.directory}`);
    }
  }

  const all = tables.flatMap((table) => table.wanted.map((files) => ({ table, files })));
  await mapSettled(all, ({ table, files }) => place(table, files), pace.parallel);
}
