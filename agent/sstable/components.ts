/** The name of the file that holds the CRC-32 of a `Data.db`. Undefined for other components. */
export function digestNameOf(name: string): string | undefined {
  return name.endsWith('-Data.db') ? name.replace(/Data\.db$/, 'Digest.crc32') : undefined;
}

/** Undefined if the content of a `Digest.crc32` is no CRC-32. */
export function parseDigest(content: Buffer): number | undefined {
  const text = content.toString().trim();
  return /^\d{1,10}$/.test(text) ? Number(text) : undefined;
}

/**
 * Groups to write one after the other. ScyllaDB takes an SSTable for whole once its TOC is there,
 * and Cassandra, which needs no TOC, once its data is.
 */
export function tocsLast<File>(files: readonly File[], nameOf: (file: File) => string): File[][] {
  const turnOf = (file: File): number =>
    ['-Data.db', '-TOC.txt'].findIndex((ending) => nameOf(file).endsWith(ending));
  return [-1, 0, 1].map((turn) => files.filter((file) => turnOf(file) === turn));
}
