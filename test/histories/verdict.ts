import { setTimeout as delay } from 'node:timers/promises';
import { quoteString } from '../../common/tables/table-name.ts';
import { demand } from '../faults/checks.ts';
import { differencesOf, linesOf } from './compare.ts';
import { readSchema, type LiveSchema, type LiveTable, type Relation } from './live-schema.ts';
import type { LivedCluster } from './lived-cluster.ts';
import { isKey, RowReader, type Row } from './rows.ts';
import { TAG, TAGS } from './schema.ts';

// Cassandra updates a view on another node, and tells of a built index, in the background.
const PATIENCE_MS = 10_000;

export interface SavedTable {
  table: LiveTable;
  ofNodes: Row[][];
  merged: Row[];
}

/** What a backup must bring back. */
export interface Saved {
  statements: LiveSchema['statements'];
  tables: Map<string, SavedTable>;
}

/** By table: each node's own rows. It mends nothing. */
export async function readReplicas(cluster: LivedCluster, keyspace: string) {
  const reader = await RowReader.of(cluster, keyspace);
  const replicas = new Map<string, Row[][]>();
  for (const table of (await readSchema(cluster, keyspace)).tables)
    replicas.set(table.name, await reader.ofEachNode(table));
  return replicas;
}

/** Call it after the backup: it mends replicas that differ, and the backup should hold them as they were. */
export async function readSaved(
  cluster: LivedCluster,
  keyspace: string,
  replicas?: Map<string, Row[][]>,
): Promise<Saved> {
  const { statements, tables } = await readSchema(cluster, keyspace);
  const reader = await RowReader.of(cluster, keyspace);
  const saved: Saved = { statements, tables: new Map() };
  for (const table of tables) {
    const ofNodes = replicas?.get(table.name) ?? [];
    saved.tables.set(table.name, { table, ofNodes, merged: await reader.merged(table) });
  }
  return saved;
}

/** Judges the tables of one keyspace by what each replica holds. */
export class Verdict {
  /** How many rows were found where they belong, each replica counted. */
  rows = 0;

  constructor(
    private readonly reader: RowReader,
    private readonly replicas: number,
  ) {}

  /** With `asTheyWere`, replicas that differed at the backup may differ in just that way again. */
  async checkTable(table: LiveTable, saved: SavedTable, { asTheyWere = false } = {}) {
    const lines = linesFor(table, table, saved.table);
    const found = (await this.reader.ofEachNode(table)).map(lines);
    const differences = differencesOf(lines(saved.merged), found, this.replicas);
    // A sample's read may have mended a row before the snapshot, if it was also sent to a second replica.
    const whole = lines(saved.merged);
    const isAsItWas =
      asTheyWere &&
      saved.ofNodes.map(lines).every((had, node) => {
        const has = found[node]!;
        // It reads no masked column, so it may have mended only some cells.
        const cells = new Set([...had, ...whole].flatMap((line) => line.split(' | ')));
        return (
          had.every((line) => has.includes(line) || !whole.includes(line)) &&
          has.every((line) => line.split(' | ').every((cell) => cells.has(cell)))
        );
      });
    demand(differences === undefined || isAsItWas, `table ${table.name}: ${differences}`);
    this.rows += found.flat().length;

    // A view is judged by its table, not by its past: Cassandra lets the two drift apart.
    for (const view of table.views) {
      const keyNames = view.columns.filter(isKey).map(({ name }) => name);
      const rows = saved.merged.filter((row) => keyNames.every((name) => row.has(name)));
      await this.#awaitRows(`view ${view.name}`, view, rows, linesFor(view, table, saved.table));
    }
    for (const { name } of table.indexes.filter(({ target }) => target === TAG)) {
      for (const tag of TAGS) {
        const rows = saved.merged.filter((row) => row.get(TAG)?.json === JSON.stringify(tag));
        const condition = `AND ${TAG} = ${quoteString(tag)}`;
        await this.#awaitRows(`index ${name}, for ${tag}`, table, rows, lines, condition);
      }
    }
  }

  async #awaitRows(
    what: string,
    relation: Relation,
    rows: Row[],
    lines: (rows: Row[]) => string[],
    condition?: string,
  ) {
    const deadline = Date.now() + PATIENCE_MS;
    for (;;) {
      const differences = await this.reader.ofEachNode(relation, condition).then(
        (found) => differencesOf(lines(rows), found.map(lines), this.replicas),
        (error: Error) => error.message,
      );
      if (differences === undefined) break;
      demand(Date.now() < deadline, `${what}: ${differences}`);
      await delay(250);
    }
    this.rows += lines(rows).length * this.replicas;
  }
}

/** A row that had values only in a column that was dropped since may have gone with it, or not. */
function linesFor(relation: Relation, now: Relation, saved: Relation) {
  const names = now.columns.map(({ name }) => name);
  const hasLostColumn = saved.columns.some(({ name }) => !names.includes(name));
  const lasting = now.columns.filter(
    ({ name, kind }) => kind === 'regular' && relation.columns.some((own) => own.name === name),
  );
  const isCertain = (row: Row) => !hasLostColumn || lasting.some(({ name }) => row.has(name));
  return (rows: Row[]) => linesOf(rows.filter(isCertain), relation);
}

export function checkStatements(expected: Map<string, string>, found: Map<string, string>) {
  for (const name of new Set([...expected.keys(), ...found.keys()])) {
    const [wanted, is] = [expected, found].map((all) => asStored(all.get(name) ?? 'nothing'));
    demand(wanted === is, `the schema should have\n${wanted}\nbut has\n${is}`);
  }
}

/** Until it next reads its schema, a node also shows a dropped column's mask and microseconds. */
function asStored(statement: string) {
  const dropped = Array.from(
    statement.matchAll(/ DROP (.+) USING TIMESTAMP/g),
    ([, name]) => `    ${name} `,
  );
  const isAddedAgain = (start: string) => statement.includes(` ADD ${start.trimStart()}`);
  return statement
    .replace(/(USING TIMESTAMP \d+)\d{3};/g, (_, ms) => `${ms}000;`)
    .split('\n')
    .map((line) =>
      dropped.some((start) => line.startsWith(start) && !isAddedAgain(start))
        ? line.replace(/ MASKED WITH .*\)/, '')
        : line,
    )
    .join('\n');
}
