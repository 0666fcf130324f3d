import { randomBytes } from 'node:crypto';
import type { SampledRow, SampledTable } from '../../common/backup-format/samples-file.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { MAX_TOKEN, MIN_TOKEN } from '../../common/tables/token.ts';
import { CqlRefusal } from '../cluster/cql-session.ts';
import type { ReadLevel } from './consistency.ts';
import { hasWriteTimes, RowReader, SEARCH_DEPTH } from './row-reader.ts';
import { READS_AT_ONCE, type SampleSession } from './sample-session.ts';
import type { TableLayout } from './table-layout.ts';

// A node that is slow, or a table full of tombstones, is not pressed further.
const MOST_FAILURES = 3;

/** One table's samples, read before the snapshot and again after it. */
export class TableSampler {
  /** Why it gave up, if it did. */
  failure: unknown;
  readonly #session: SampleSession;
  readonly #salt: string;
  readonly #level: ReadLevel;
  #layout: TableLayout;
  #rows: SampledRow[] = [];
  #failures = 0;

  constructor(session: SampleSession, layout: TableLayout, salt: string, level: ReadLevel) {
    this.#session = session;
    this.#layout = layout;
    this.#salt = salt;
    this.#level = level;
  }

  get cellCount(): number {
    return this.#rows.length * (1 + this.#layout.columns.length);
  }

  /** Reads a row of each slice of the ring, for as long as `mayGoOn` holds. */
  async read(slices: number, mayGoOn: () => boolean): Promise<void> {
    const reader = this.#reader(this.#level.firstConsistency);
    const starts = randomStarts(slices);
    const perLane = Math.ceil(slices / READS_AT_ONCE);
    const lanes = Array.from({ length: Math.ceil(slices / perLane) }, (_, lane) => lane * perLane);
    this.#rows = [];
    await mapSettled(lanes, async (first) => {
      const end = starts[first + perLane] ?? MAX_TOKEN;
      let reached = MIN_TOKEN;
      for (const start of starts.slice(first, first + perLane)) {
        if (this.failure || reader.large.size > 0 || !mayGoOn()) return;
        // A small table costs a read for each of its rows, not for each slice.
        if (start < reached) continue;
        const row = await this.#attempt(() => reader.first(start, end));
        if (row === undefined) return;
        if (row === 'unknown') continue;
        this.#rows.push(row);
        reached = BigInt(row.token);
      }
    });
    if (reader.large.size === 0 || !mayGoOn()) return;
    const columns = this.#layout.columns
      .map((column) => (reader.large.has(column.name) ? { ...column, large: true } : column))
      .filter((column) => !column.large || hasWriteTimes(column));
    this.#layout = { ...this.#layout, columns };
    await this.read(slices, mayGoOn);
  }

  /** The rows that have not changed since, and so were the same when the snapshot was taken. */
  async confirm(mayGoOn: () => boolean): Promise<SampledTable> {
    const reader = this.#reader();
    this.#failures = 0;
    const rows = await mapSettled(
      this.#rows.splice(0),
      async (before) => {
        if (this.#failures >= MOST_FAILURES || !mayGoOn()) return [];
        const now = await this.#attempt(() => reader.find(before, SEARCH_DEPTH.backup));
        return typeof now === 'object' && contentOf(now) === contentOf(before) ? [before] : [];
      },
      READS_AT_ONCE,
    );
    const { keyspace, table, keyShape, columns } = this.#layout;
    return {
      keyspace,
      table,
      weak: this.#level.weak,
      key_shape: keyShape,
      columns,
      rows: rows.flat(),
    };
  }

  #reader(consistency = this.#level.consistency): RowReader {
    return new RowReader(this.#session, this.#layout, this.#salt, consistency);
  }

  async #attempt<Row>(read: () => Promise<Row>): Promise<Row | 'unknown'> {
    try {
      return await read();
    } catch (error) {
      this.#failures += error instanceof CqlRefusal ? MOST_FAILURES : 1;
      if (this.#failures >= MOST_FAILURES) this.failure = error;
      return 'unknown';
    }
  }
}

/** A token in each slice. The first is the lowest of all, so that no row is out of reach. */
function randomStarts(slices: number): bigint[] {
  const width = (MAX_TOKEN - MIN_TOKEN) / BigInt(slices);
  return Array.from({ length: slices }, (_, slice) =>
    slice === 0
      ? MIN_TOKEN
      : MIN_TOKEN + BigInt(slice) * width + (randomBytes(8).readBigUInt64BE() % width),
  );
}

/** Without the expiry, which two reads may round differently. */
function contentOf({ cells }: SampledRow): string {
  return JSON.stringify(cells.map((cell) => cell?.slice(0, 2)));
}
