import { promisify } from 'node:util';
import { pipeline } from 'node:stream/promises';
import { buffer as gather } from 'node:stream/consumers';
import { createGunzip, createGzip, gzip } from 'node:zlib';
import type { z } from 'zod';
import { KiB, MiB } from '../byte-size.ts';
import { invalid, messageOf } from '../errors.ts';
import { MAX_METADATA_BYTES } from '../limits.ts';
import { JsonInPieces } from './json-in-pieces.ts';

const TOO_LARGE = `larger than ${MAX_METADATA_BYTES / MiB} MiB once decompressed`;
const GZIP_MAGIC = 0x1f8b;
const HIGHEST_DEFLATE_RATIO = 1032;
// Each chunk is a trip to the thread pool, and a large file would take thousands of small ones.
const LARGEST_CHUNK = 256 * KiB;

export function gzipText(text: string): Promise<Buffer> {
  return promisify(gzip)(text);
}

/** For a long text, of which it asks for the next piece only as it is needed. */
export function gzipPieces(pieces: Iterable<string>): Promise<Buffer> {
  return pipeline(pieces, createGzip({ chunkSize: 64 * KiB }), gather);
}

interface ParseOptions {
  /** Gives what to keep of an object in one of the outermost object's lists. */
  reduce?: (item: unknown) => unknown;
  /** May change the text outside those objects. */
  prepare?: (text: string) => string;
}

/** Reads gzipped JSON of a known shape. Anything else is an `invalid` error that says why. */
export async function parseGzippedJson<Shape extends z.ZodType>(
  bytes: Uint8Array,
  shape: Shape,
  { reduce, prepare = (text) => text }: ParseOptions = {},
): Promise<z.output<Shape>> {
  // The last bytes of a file that was cut off can state any size.
  if (statedSize(bytes) > MAX_METADATA_BYTES) throw invalid(`cut off, or ${TOO_LARGE}`);
  let json: unknown;
  let size = 0;
  try {
    const pieces = new JsonInPieces(reduce);
    const chunkSize = Math.min(16 * KiB + 4 * bytes.length, LARGEST_CHUNK);
    for await (const chunk of createGunzip({ chunkSize }).end(bytes) as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > MAX_METADATA_BYTES) throw new RangeError(TOO_LARGE);
      pieces.add(chunk);
    }
    json = pieces.end(prepare);
  } catch (error) {
    if (size > MAX_METADATA_BYTES) throw invalid(TOO_LARGE);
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
