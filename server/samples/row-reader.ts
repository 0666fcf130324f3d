import type {
  SampledCell,
  SampledColumn,
  SampledRow,
} from '../../common/backup-format/samples-file.ts';
import { KiB, MiB } from '../../common/byte-size.ts';
import { quoteIdentifier, quoteTable } from '../../common/tables/table-name.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { CqlPage, CqlRow, PageOptions } from '../cluster/cql-session.ts';
import { digestOf } from './digest.ts';
import type { SampleSession } from './sample-session.ts';
import type { TableLayout } from './table-layout.ts';

const LARGE_VALUE_BYTES = 64 * KiB;
/**
 * Writes may put rows in front of a sampled one. A sample is kept only if it is far nearer the
 * front than a restore looks, so that one which is not found there is missing.
 */
export const SEARCH_DEPTH = { backup: 32, restore: 256 };
const ROWS_IN_A_PAGE = 16;
const MOST_BYTES = 16 * MiB;

/** Reads a table's rows as digests. No key or value leaves it. */
export class RowReader {
  /** The columns in which it has met a large value. */
  readonly large = new Set<string>();
  readonly #session: SampleSession;
  readonly #layout: TableLayout;
  readonly #salt: string;
  readonly #consistency: PageOptions['consistency'];
  readonly #select: string;

  constructor(
    session: SampleSession,
    layout: TableLayout,
    salt: string,
    consistency: PageOptions['consistency'],
  ) {
    this.#session = session;
    this.#layout = layout;
    this.#salt = salt;
    this.#consistency = consistency;
    const selectors = [
      `${layout.token} AS t`,
      ...layout.key.map((name, at) => `${quoteIdentifier(name)} AS k${at}`),
      ...layout.columns.flatMap(selectorsOf),
    ];
    this.#select = `SELECT ${selectors.join(', ')} FROM ${quoteTable(layout)} WHERE ${layout.token}`;
  }

  /** The first row in (start, end]. `unknown` if the node gave up among tombstones. */
  async first(start: bigint, end: bigint): Promise<SampledRow | undefined | 'unknown'> {
    const { rows, next } = await this.#page(
      `> ? AND ${this.#layout.token} <= ? LIMIT 1`,
      [start, end],
      2,
    );
    if (rows[0]) return this.#digest(rows[0]).row;
    return next === undefined ? undefined : 'unknown';
  }

  /**
   * The row with the sample's key. `not in front` if `depth` other rows come first, and `unknown`
   * if the search met too many bytes or tombstones.
   */
  async find(
    { token, key }: SampledRow,
    depth: number,
  ): Promise<SampledRow | undefined | 'not in front' | 'unknown'> {
    const parameters = [BigInt(token)];
    const head = await this.#page('= ? LIMIT 1', parameters, 2);
    const first = head.rows[0] && this.#digest(head.rows[0]);
    if (first?.row.key === key) return first.row;
    if (!first && head.next === undefined) return undefined;

    let [from, bytes]: [string | undefined, number] = [
      undefined,
      (first?.bytes ?? 0) * ROWS_IN_A_PAGE,
    ];
    let passed = 0;
    for (let pages = 0; pages < (2 * depth) / ROWS_IN_A_PAGE && bytes < MOST_BYTES; pages++) {
      const page: CqlPage = await this.#page('= ?', parameters, ROWS_IN_A_PAGE, from);
      for (const found of page.rows.map((row) => this.#digest(row))) {
        if (found.row.key === key) return found.row;
        bytes += found.bytes;
      }
      from = page.next;
      if (from === undefined) return undefined;
      passed += page.rows.length;
      if (passed >= depth) return 'not in front';
    }
    return 'unknown';
  }

  #page(condition: string, parameters: bigint[], size: number, from?: string): Promise<CqlPage> {
    const { cql, timeoutMs, suffix } = this.#session;
    const options = { consistency: this.#consistency, timeoutMs, size, from };
    return cql.page(`${this.#select} ${condition}${suffix}`, parameters, options);
  }

  #digest(values: CqlRow): { row: SampledRow; bytes: number } {
    const { key, columns } = this.#layout;
    const nowSeconds = Math.floor(this.#session.now() / SECOND);
    const keyDigest = digestOf(
      this.#salt,
      key.map((_, at) => values[`k${at}`]),
    );
    let bytes = keyDigest.bytes;
    const cells = columns.map(({ name, large }, at): SampledCell | null => {
      const [value, written] = [
        values[`v${at}`] ?? null,
        (values[`w${at}`] ?? null) as bigint | null,
      ];
      if (value === null && written === null) return null;
      const content = large ? undefined : digestOf(this.#salt, value);
      bytes += content?.bytes ?? 0;
      if ((content?.bytes ?? 0) > LARGE_VALUE_BYTES) this.large.add(name);
      const ttl = values[`l${at}`];
      return [
        content?.digest ?? null,
        written?.toString() ?? null,
        typeof ttl === 'number' ? nowSeconds + ttl : 0,
      ];
    });
    return { row: { token: String(values.t), key: keyDigest.digest, cells }, bytes };
  }
}

export function hasWriteTimes({ kind }: SampledColumn): boolean {
  return kind === 'plain' || kind === 'static';
}

function selectorsOf(column: SampledColumn, at: number): string[] {
  const name = quoteIdentifier(column.name);
  return [
    ...(column.large ? [] : [`${name} AS v${at}`]),
    ...(hasWriteTimes(column) ? [`writetime(${name}) AS w${at}`, `ttl(${name}) AS l${at}`] : []),
  ];
}
