import { z } from 'zod';
import { gzipText, parseGzippedJson } from './gzip-json.ts';

const cell = z.tuple([
  /** Null for a column whose values are too large to read. */
  z.string().nullable(),
  /** The write time. Null where it cannot be read, and then neither can the expiry. */
  z.string().nullable(),
  /** When it expires, in Unix seconds; 0 is never. */
  z.number(),
]);
export type SampledCell = z.output<typeof cell>;

const row = z.object({
  token: z.string().regex(/^-?\d+$/),
  key: z.string(),
  /** In the order of the table's `columns`. */
  cells: z.array(cell.nullable()),
});
export type SampledRow = z.output<typeof row>;

const column = z.object({
  name: z.string(),
  /** Digests can be compared only where this is equal. */
  shape: z.string(),
  /** `static` and `multi` cells do not prove that their row exists. */
  kind: z.enum(['plain', 'static', 'multi', 'counter']),
  /** Only its write times were read. */
  large: z.boolean().optional(),
});
export type SampledColumn = z.output<typeof column>;

const table = z.object({
  keyspace: z.string(),
  table: z.string(),
  /** Set for a view. */
  base: z.string().optional(),
  /** Why the snapshot need not hold these rows. */
  weak: z.string().optional(),
  key_shape: z.string(),
  columns: z.array(column),
  rows: z.array(row),
});
export type SampledTable = z.output<typeof table>;

const samplesFile = z.object({
  format: z.literal(1),
  /** Part of every digest, so that equal values in two backups cannot be linked. */
  salt: z.string(),
  /** By the database's clock, in Unix milliseconds. */
  read_at: z.number(),
  tables: z.array(table),
});
export type Samples = z.output<typeof samplesFile>;

export function encodeSamples(samples: Samples): Promise<Buffer> {
  return gzipText(JSON.stringify(samples));
}

export function decodeSamples(bytes: Uint8Array): Promise<Samples> {
  return parseGzippedJson(bytes, samplesFile);
}
