import fs from 'node:fs';
import { MiB } from '../../common/byte-size.ts';
import { failed, messageOf } from '../../common/errors.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Checksum, PutOptions, Source } from './bucket.ts';
import { uploadBuffers, type Loan } from './buffer-pool.ts';
import { EMPTY_CHECKSUM, extendChecksum, joinChecksums, requireChecksum } from './checksum.ts';
import type { Driver, Limits, Part, SeveralRequests, Upload } from './driver.ts';
import { openToRead, readInto } from './local-disk.ts';
import { UploadLost } from './store-errors.ts';

type UploadOptions = PutOptions & SeveralRequests;

interface Reader {
  name: string;
  size: number;
  read(offset: number, length: number, signal?: AbortSignal): Promise<Loan>;
  close(): void;
}

const ABORT_TIMEOUT_MS = 10 * SECOND;
const MOST_STARTS = 3;

/** Reads the source once, in order, and sends it whole or in parts. */
export async function upload(
  driver: Driver,
  key: string,
  source: Source,
  options: UploadOptions,
): Promise<Checksum> {
  const reader = source instanceof Uint8Array ? bytesReader(source) : await fileReader(source.path);
  try {
    if (reader.size <= driver.limits.partSize) {
      return await sendParts(reader, driver.limits, options, (part) =>
        driver.putWhole(key, part, options),
      );
    }
    return await uploadInParts(driver, key, reader, options);
  } finally {
    reader.close();
  }
}

async function uploadInParts(
  driver: Driver,
  key: string,
  reader: Reader,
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
  reader: Reader,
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
      const loan = await reader.read(offset, length, signal);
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

function bytesReader(bytes: Uint8Array): Reader {
  return {
    name: 'the content',
    size: bytes.length,
    read: async (offset, length) => ({
      buffer: Buffer.from(bytes.buffer, bytes.byteOffset + offset, length),
      release: () => undefined,
    }),
    close: () => undefined,
  };
}

async function fileReader(path: string): Promise<Reader> {
  const unreadable = (error: unknown): never => {
    throw failed(`cannot read ${path}: ${messageOf(error)}`, error);
  };
  const file = await openToRead(path).catch(unreadable);
  // Once the file is open, neither this nor closing it waits for the disk.
  const { size } = fs.fstatSync(file);
  return {
    name: path,
    size,
    async read(offset, length, signal) {
      const loan = await uploadBuffers.borrow(length, signal);
      try {
        const bytes = await readInto(file, loan.buffer, offset);
        if (bytes.length < length)
          throw new Error(`it shrank from ${size} bytes while it was read`);
        return loan;
      } catch (error) {
        loan.release();
        return unreadable(error);
      }
    },
    close: () => fs.closeSync(file),
  };
}
