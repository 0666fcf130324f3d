const STATS_SECTION = 2;
const BUCKET_BYTES = 16;
// The commit log position, the bounds of timestamps, deletion times and TTLs, and the compression ratio.
const FIXED_FIELD_BYTES = 12 + 16 + 8 + 8 + 8;

/** The compaction level in the `Statistics.db` of an `m*` SSTable. Undefined if it is encrypted or damaged. */
export function levelIn(statistics: Buffer): number | undefined {
  let at = 0;
  const number = (): number => statistics.readUInt32BE((at += 4) - 4);
  function skipHistogram(): void {
    const buckets = number();
    at += buckets * BUCKET_BYTES;
  }
  try {
    const offsets = new Map<number, number>();
    for (let left = number(); left > 0; left--) offsets.set(number(), number());
    const start = offsets.get(STATS_SECTION);
    if (start === undefined) return undefined;
    at = start;
    // Partition sizes, then cell counts.
    skipHistogram();
    skipHistogram();
    // The histogram of tombstones starts with its largest size.
    at += FIXED_FIELD_BYTES + 4;
    skipHistogram();
    return number();
  } catch {
    return undefined;
  }
}
