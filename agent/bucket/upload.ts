import { MiB } from '../../common/byte-size.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Checksum, Filler, PutOptions, Source } from './bucket.ts';
import { uploadBuffers, type Loan } from './buffer-pool.ts';
import { EMPTY_CHECKSUM, extendChecksum, joinChecksums, requireChecksum } from './checksum.ts';
import type { Driver, Limits, Part, SeveralRequests, Upload } from './driver.ts';
import { withFiller } from './source.ts';
import { UploadLost } from './store-errors.ts';

type UploadOptions = PutOptions & SeveralRequests;

const ABORT_TIMEOUT_MS = 10 * SECOND;
const MOST_STARTS = 3;

/** Reads the source once, in order, and sends it whole or in parts. */
export async function upload(
  driver: Driver,
  key: string,
  source: Source,
  options: UploadOptions,
): Promise<Checksum> {
  return withFiller(source, (reader) =>
    reader.size <= driver.limits.partSize
      ? sendParts(reader, driver.limits, options, (part) => driver.putWhole(key, part, options))
      : uploadInParts(driver, key, reader, options),
  );
}

async function uploadInParts(
  driver: Driver,
  key: string,
  reader: Filler,
  options: UploadOptions,
): Promise<Checksum> {
  let reported = 0;
  for (let attempt = 1; ; attempt++) {
    let sent = 0;
    const onProgress = (bytes: number): void => {
      sent += bytes;
      if (sent > reported) options.onProgress?.(sent - reported);
      reported = Math.max(reported, sent);
    };
    try {
      const started = await options.retry(() => driver.startUpload(key, reader.size, options));
      return await commitOrAbort(started, options, () =>
        sendParts(reader, driver.limits, { ...options, onProgress }, (part) =>
          started.sendPart(part, options),
        ),
      );
    } catch (error) {
      if (!(error instanceof UploadLost) || attempt === MOST_STARTS) throw error;
    }
  }
}

export async function commitOrAbort<Result>(
  started: Pick<Upload, 'commit' | 'abort'>,
  options: SeveralRequests,
  fill: () => Promise<Result>,
): Promise<Result> {
  try {
    const result = await fill();
    await options.retry(() => started.commit(options));
    return result;
  } catch (error) {
    // The first error is the one to report. What this leaves, `discardUnfinished` finds.
    await started.abort({ signal: AbortSignal.timeout(ABORT_TIMEOUT_MS) }).catch(() => undefined);
    throw error;
  }
}

/** The configured size, unless the object would then need more parts than the provider allows. */
export function partSizeFor(size: number, limits: Pick<Limits, 'partSize' | 'maxParts'>): number {
  if (size <= limits.partSize * limits.maxParts) return limits.partSize;
  return Math.ceil(size / limits.maxParts / MiB) * MiB;
}

async function sendParts(
  reader: Filler,
  limits: Limits,
  { signal, rateLimiter, onProgress, expectedCrc32, retry }: UploadOptions,
  send: (part: Part) => Promise<void>,
): Promise<Checksum> {
  const partSize = partSizeFor(reader.size, limits);
  const partCount = Math.max(Math.ceil(reader.size / partSize), 1);
  const sending = new Set<Promise<void>>();
  const errors: unknown[] = [];
  let total = EMPTY_CHECKSUM;

  async function sendAndRelease(part: Part, isLast: boolean, loan: Loan): Promise<void> {
    try {
      // Checked before the last part leaves, since on some stores that part is the commit.
      if (isLast) requireChecksum(reader.name, total, { crc32: expectedCrc32 });
      await retry(() => send(part));
      onProgress?.(part.bytes.length);
    } catch (error) {
      errors.push(error);
    } finally {
      loan.release();
    }
  }

  try {
    for (let index = 0; index < partCount && errors.length === 0; index++) {
      const offset = index * partSize;
      const length = Math.min(partSize, reader.size - offset);
      await rateLimiter?.take(length, signal);
      const loan = await uploadBuffers.borrow(length, signal);
      await reader.fill(loan.buffer, offset).catch((error: unknown) => {
        loan.release();
        throw error;
      });
      const checksum = extendChecksum(EMPTY_CHECKSUM, loan.buffer);
      total = joinChecksums(total, checksum);
      const part = { index, offset, bytes: loan.buffer, crc32: checksum.crc32 };
      const sent = sendAndRelease(part, index === partCount - 1, loan).finally(() =>
        sending.delete(sent),
      );
      sending.add(sent);
      if (sending.size >= limits.partsAtOnce) await Promise.race(sending);
    }
  } finally {
    await Promise.all(sending);
  }
  if (errors.length > 0) throw errors[0];
  return total;
}
