import { quoteIdentifier, quoteTable } from '../../common/tables/table-name.ts';
import { ADDED_FIELD } from './alterations.ts';
import { NATIVE_NAMES } from './cql-types.ts';
import './lists-with-nulls.ts';
import type { LiveColumn, Relation } from './live-schema.ts';
import { ALL, ONE, type LivedCluster } from './lived-cluster.ts';

export interface Cell {
  json: string;
  /** Its write time, and the second at which it expires; of each element, if it has several. */
  times: string;
}

/** Without the columns that are null. */
export type Row = Map<string, Cell>;

// A value shows the fields that its type has gained since as null.
const UNSET_ADDED_FIELD = new RegExp(`, \\\\*"${ADDED_FIELD}\\d+\\\\*": null`, 'g');
const SINGLE_CELL = new RegExp(`^(frozen<|tuple<|(counter|${NATIVE_NAMES.join('|')})$)`);

export const isKey = ({ kind }: LiveColumn) => kind === 'partition_key' || kind === 'clustering';

/** Reads the rows of one keyspace. */
export class RowReader {
  private constructor(
    private readonly cluster: LivedCluster,
    private readonly rangesOfNodes: [bigint, bigint][][],
  ) {}

  static async of(cluster: LivedCluster, keyspace: string) {
    const ranges = await Promise.all(cluster.nodes.map((node) => node.ownRanges(keyspace)));
    return new RowReader(cluster, ranges.map(joinNeighbours));
  }

  /** What each node itself holds. Asked for more than its own ranges, it would ask the others. */
  ofEachNode(relation: Relation, condition = ''): Promise<Row[][]> {
    const key = relation.columns.filter(({ kind }) => kind === 'partition_key');
    const token = `token(${key.map(({ name }) => quoteIdentifier(name)).join(', ')})`;
    return Promise.all(
      this.rangesOfNodes.map(async (ranges, node) => {
        const rows: Row[] = [];
        for (const [start, end] of ranges) {
          const where = `WHERE ${token} > ${start} AND ${token} <= ${end} ${condition}`;
          rows.push(...(await this.#select(relation, where, { node, consistency: ONE })));
        }
        return rows;
      }),
    );
  }

  /** What the replicas hold together. This read mends them. */
  merged(relation: Relation) {
    return this.#select(relation, '', { node: 0, consistency: ALL });
  }

  async #select(relation: Relation, where: string, how: { node: number; consistency: number }) {
    const selectors = relation.columns.flatMap((column, at) => {
      const name = quoteIdentifier(column.name);
      const times = [`writetime(${name}) AS w${at}`, `ttl(${name}) AS t${at}`];
      return [`toJson(${name}) AS v${at}`, ...(this.#hasTimes(column) ? times : [])];
    });
    const from = quoteTable({ keyspace: relation.keyspace, table: relation.name });
    const statement = `SELECT ${selectors.join(', ')} FROM ${from} ${where}`;
    // A TTL counts down, so it gives the exact expiry only if the read lay within one second.
    for (let tries = 0; tries < 50; tries++) {
      const second = secondNow();
      const rows = await this.cluster.query(statement, how);
      if (second === secondNow()) return rows.map((row) => cellsOf(row, relation, second));
    }
    throw new Error(`the machine is too busy to read ${from} within a second`);
  }

  #hasTimes(column: LiveColumn) {
    // Before 5.0, CQL does not tell the times of elements and fields.
    return (
      !isKey(column) && (this.cluster.choice.release !== '4.1' || SINGLE_CELL.test(column.type))
    );
  }
}

const secondNow = () => Math.floor(Date.now() / 1000);

function cellsOf(row: any, { columns }: Relation, second: number): Row {
  const each = (times: any): any[] => [times].flat().filter((time) => time != null);
  const cells = columns.map(({ name }, at): [string, Cell] => {
    const expiries = each(row[`t${at}`]).map((ttl) => ` until ${second + ttl}`);
    const times = `at ${each(row[`w${at}`]).join()}${expiries.join('')}`;
    return [name, { json: (row[`v${at}`] ?? 'null').replace(UNSET_ADDED_FIELD, ''), times }];
  });
  return new Map(cells.filter(([, { json }]) => json !== 'null'));
}

function joinNeighbours(ranges: [bigint, bigint][]) {
  const joined: [bigint, bigint][] = [];
  for (const [start, end] of ranges.toSorted(([a], [b]) => (a < b ? -1 : 1))) {
    const last = joined.at(-1);
    if (last?.[1] === start) last[1] = end;
    else joined.push([start, end]);
  }
  return joined;
}
