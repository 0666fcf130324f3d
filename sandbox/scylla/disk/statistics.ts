import { readFileSync, rmSync, writeFileSync } from 'node:fs';

// A table of contents with one entry, then the statistics with empty histograms, as far as the level.
const STATS_TYPE = 2;
const STATS_AT = 12;
const MIN_TIMESTAMP_AT = STATS_AT + 20;
const MAX_BINS_AT = STATS_AT + 60;
const LEVEL_AT = MAX_BINS_AT + 8;

/** A `Statistics.db` at level 0. `seed` makes it differ from another SSTable's. */
export function encodeStatistics(seed: number): Buffer {
  const file = Buffer.alloc(LEVEL_AT + 12);
  file.writeUInt32BE(1, 0);
  file.writeUInt32BE(STATS_TYPE, 4);
  file.writeUInt32BE(STATS_AT, 8);
  file.writeBigInt64BE(BigInt(seed), MIN_TIMESTAMP_AT);
  file.writeUInt32BE(100, MAX_BINS_AT);
  return file;
}

/** 0 for a file that the simulator did not write. */
export function levelOf(path: string): number {
  const file = readFileSync(path);
  const isOurs = file.length === LEVEL_AT + 12 && file.readUInt32BE(8) === STATS_AT;
  return isOurs ? file.readUInt32BE(LEVEL_AT) : 0;
}

/** What leveled compaction does to an SSTable's `Statistics.db`. Snapshots keep the old file. */
export function setLevel(path: string, level: number): void {
  const file = readFileSync(path);
  file.writeUInt32BE(level, LEVEL_AT);
  rmSync(path);
  writeFileSync(path, file);
}
