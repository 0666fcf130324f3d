import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import type { z } from 'zod';
import { KiB, MiB } from '../byte-size.ts';
import { codeOf, invalid, messageOf } from '../errors.ts';
import { MAX_METADATA_BYTES } from '../limits.ts';

const TOO_LARGE = `larger than ${MAX_METADATA_BYTES / MiB} MiB once decompressed`;
const GZIP_MAGIC = 0x1f8b;
const HIGHEST_DEFLATE_RATIO = 1032;

export function gzipText(text: string): Promise<Buffer> {
  return promisify(gzip)(text);
}

/** Reads gzipped JSON of a known shape. Anything else is an `invalid` error that says why. */
export async function parseGzippedJson<Shape extends z.ZodType>(
  bytes: Uint8Array,
  shape: Shape,
  prepare: (text: string) => string = (text) => text,
): Promise<z.output<Shape>> {
  // The last bytes of a file that was cut off can state any size.
  if (statedSize(bytes) > MAX_METADATA_BYTES) throw invalid(`cut off, or ${TOO_LARGE}`);
  let json: unknown;
  try {
    // Each chunk is a trip to the thread pool, and a large file would take thousands of small ones.
    const chunkSize = Math.min(16 * KiB + 4 * bytes.length, 4 * MiB);
    const text = await promisify(gunzip)(bytes, { chunkSize, maxOutputLength: MAX_METADATA_BYTES });
    json = JSON.parse(prepare(text.toString()));
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw invalid(TOO_LARGE, error);
    throw invalid(`not gzipped JSON (${messageOf(error)})`, error);
  }
  const parsed = shape.safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw invalid(`unexpected content at "${issue?.path.join('.')}" (${issue?.message})`);
}

/** The size that gzip's trailer gives, or 0 if these bytes cannot hold so much. It may be too low. */
function statedSize({ buffer, byteOffset, length }: Uint8Array): number {
  const view = new DataView(buffer, byteOffset, length);
  if (length < 4 || view.getUint16(0) !== GZIP_MAGIC) return 0;
  const size = view.getUint32(length - 4, true);
  return size <= length * HIGHEST_DEFLATE_RATIO ? size : 0;
}
